/* The large products of the lag decoders, where a general matrix product would spend its time on copying.
 *
 * The right-hand matrix lies in panels, (columns / PANEL, rows, PANEL), so it is read once and in order. The caller
 * pads its columns to a multiple of PANEL and owns all memory.
 */
#include "vectors.h"

#define ACROSS (LANES == 16 ? 4 : 2) /* vectors in a panel's row; with DOWN rows, the sums fill the registers */
#define DOWN 6
#define PANEL (ACROSS * LANES)
#define EACH_SUM(count) UNROLLED(i, count) UNROLLED(j, ACROSS)

size panel_width(void) { return PANEL; }

/* `count` rows of `left` times one panel. */
INLINE void tile(vec sums[DOWN][ACROSS], const float *left, size row_step, size inner_step, const vec *panel,
                 size inner, int count) {
    EACH_SUM(count) sums[i][j] = ZERO;
    for (size k = 0; k < inner; k++, left += inner_step, panel += ACROSS) {
        vec values[ACROSS];
        UNROLLED(j, ACROSS) {
            values[j] = panel[j];
            KEEP_IN_REGISTER(values[j]);
        }
        EACH_SUM(count) sums[i][j] += left[i * row_step] * values[j];
    }
}

/* Runs `STEP(count)` on the rows from `row` on, DOWN at a time and the last few one by one. */
#define IN_TILES(row, rows, STEP)                                                                                     \
    for (size row = 0; row < (rows); row += row + DOWN <= (rows) ? DOWN : 1)                                          \
        if (row + DOWN <= (rows)) STEP(DOWN);                                                                         \
        else STEP(1)

INLINE void product_tile(vec *out, size out_step, const float *left, const vec *panel, size inner, int count) {
    vec sums[DOWN][ACROSS];
    tile(sums, left, inner, 1, panel, inner, count);
    EACH_SUM(count) out[i * out_step + j] = sums[i][j];
}

/* left (rows, inner) times panels gives out (rows, n_panels * PANEL). */
void times_panels(const float *left, const vec *panels, vec *out, size rows, size inner, size n_panels) {
    size step = n_panels * ACROSS;
    for (size p = 0; p < n_panels; p++, panels += inner * ACROSS, out += ACROSS) {
#define PRODUCT(count) product_tile(out + row * step, step, left + row * inner, panels, inner, count)
        IN_TILES(row, rows, PRODUCT);
    }
}

INLINE void gaussian_tile(vec *out, const float *left, const float *left_halves, const vec *panel, const vec *halves,
                          size inner, int count) {
    vec sums[DOWN][ACROSS];
    tile(sums, left, inner, 1, panel, inner, count);
    EACH_SUM(count) out[i * ACROSS + j] = sums[i][j] - (left_halves[i] + halves[j]);
    for (int i = 0; i < count * ACROSS; i++) out[i] = exp_of_negative(out[i]) + 0 * out[i]; /* NaN stays NaN */
}

/* exp(-distance^2 / 2) between the rows of `left` and the columns of `panels`, as panels. The halves are those of
 * their squared lengths. */
void gaussian_panels(const float *left, const float *left_halves, const vec *panels, const vec *halves, vec *out,
                     size rows, size inner, size n_panels) {
    for (size p = 0; p < n_panels; p++, panels += inner * ACROSS, halves += ACROSS, out += rows * ACROSS) {
#define GAUSSIAN(count)                                                                                               \
    gaussian_tile(out + row * ACROSS, left + row * inner, left_halves + row, panels, halves, inner, count)
        IN_TILES(row, rows, GAUSSIAN);
    }
}

/* Large weights of both signs nearly cancel, so the totals are doubles. */
INLINE void weigh_tile(double *totals, const vec *values, const float *weights, size n_targets, int count) {
    for (size t = 0; t < n_targets; t++) {
        vec sums[ACROSS] = {0};
        EACH_SUM(count) sums[j] += weights[i * n_targets + t] * values[i * ACROSS + j];
        for (int lane = 0; lane < PANEL; lane++) totals[t * PANEL + lane] += ((const float *)sums)[lane];
    }
}

/* As `gaussian_panels`, with the rows summed at once by weights (rows, n_targets). It adds to totals (n_panels,
 * n_targets, PANEL). */
void weighed_gaussians(const float *left, const float *left_halves, const vec *panels, const vec *halves,
                       const float *weights, double *totals, size rows, size inner, size n_panels, size n_targets) {
    for (size p = 0; p < n_panels; p++, panels += inner * ACROSS, halves += ACROSS, totals += n_targets * PANEL) {
        vec values[DOWN * ACROSS];
#define WEIGHED(count)                                                                                                \
    gaussian_tile(values, left + row * inner, left_halves + row, panels, halves, inner, count),                       \
        weigh_tile(totals, values, weights + row * n_targets, n_targets, count)
        IN_TILES(row, rows, WEIGHED);
    }
}

#define BLOCK 384 /* rows of x whose products are summed as floats */

/* The chosen rows of x, with those of `more` beside them, as panels. */
static void pack(float *block, const float *x, const float *more, const size *chosen, size rows, size columns,
                 size n_more) {
    for (size k = 0; k < rows; k++) {
        for (size at = 0; at < columns; at += PANEL)
            memcpy(block + at * BLOCK + k * PANEL, x + chosen[k] * columns + at,
                   MIN(PANEL, columns - at) * sizeof(float));
        for (size at = columns; at < columns + n_more; at++)
            block[(at / PANEL * BLOCK + k) * PANEL + at % PANEL] = more[chosen[k] * n_more + at - columns];
    }
}

/* The products of all columns of x and `more` with each other, summed over the chosen rows. `gram` is zero, and square
 * in whole panels. `block` is zero, with room for BLOCK rows of all panels. */
void gram_of_rows(const float *x, const float *more, const size *chosen, vec *block, double *gram, size rows,
                  size columns, size n_more) {
    size used = columns + n_more, n_panels = (used + PANEL - 1) / PANEL, width = n_panels * PANEL;
    for (; rows > 0; rows -= BLOCK, chosen += BLOCK) {
        pack((float *)block, x, more, chosen, MIN(rows, BLOCK), columns, n_more);
        for (size p = 0; p < n_panels; p++) /* the lower triangle, so that a last panel with few columns costs little */
            for (size row = p * PANEL; row < used; row += 4) { /* four divides a panel */
                vec sums[DOWN][ACROSS], kept[4 * ACROSS];
                const float *left = (const float *)(block + row / PANEL * BLOCK * ACROSS) + row % PANEL;
                tile(sums, left, 1, PANEL, block + p * BLOCK * ACROSS, MIN(rows, BLOCK), 4);
                EACH_SUM(4) kept[i * ACROSS + j] = sums[i][j];
                for (int i = 0; i < 4; i++)
                    for (int lane = 0; lane < PANEL; lane++)
                        gram[(row + i) * width + p * PANEL + lane] += ((const float *)kept)[i * PANEL + lane];
            }
    }
    for (size first = 0; first < used; first += 8) /* eight rows at a time, which is a line of the cache */
        for (size column = (first / PANEL + 1) * PANEL; column < used; column++)
            UNROLLED(i, 8) gram[(first + i) * width + column] = gram[column * width + first + i];
}
