/* A ridge regression for many penalties, in single precision.
 *
 * Householder reflections make the matrix tridiagonal, from its last row upwards (Golub and Van Loan, section 8.3.1).
 * Each reflection is applied in the same pass over the triangle that prepares the next, where LAPACK takes two passes.
 * All vectors are padded with zeros to whole LANES.
 */
#include <math.h>

#include "vectors.h"

#define ROWS 4 /* that share the loads of the vectors; it divides LANES */

static float dot(const float *a, const float *b, size n) {
    vec sums = ZERO;
    for (size j = 0; j * LANES < n; j++) sums += ((const vec *)a)[j] * ((const vec *)b)[j];
    return sum_of_lanes(sums);
}

static void add_multiple(float *x, float factor, const float *v, size n) {
    for (size j = 0; j * LANES < n; j++) ((vec *)x)[j] += factor * ((const vec *)v)[j];
}

/* The first n values of the row become v, so that I - v v' maps them onto their last place. It gives what stands there
 * then. A row under `negligible` counts as zero. */
static double make_reflection(float *row, size n, size step, double negligible) {
    memset(row + n, 0, (step - n) * sizeof(float));
    double length = sqrt(dot(row, row, n));
    if (length <= negligible) return memset(row, 0, n * sizeof(float)), 0;
    double beside = row[n - 1] > 0 ? -length : length;
    float scale = 1 / sqrt(length * (length + fabs(row[n - 1])));
    row[n - 1] -= beside;
    for (size j = 0; j * LANES < n; j++) ((vec *)row)[j] *= scale;
    return beside;
}

/* Takes v w' + w v' from the first n rows, and sets p to them times `next`. Vectors on the diagonal are kept whole. */
static void update_and_multiply(float *a, size step, size n, const float *v, const float *w, const float *next,
                                float *p) {
    memset(p, 0, step * sizeof(float));
    for (size r = 0; r < n; r += ROWS) {
        vec sums[ROWS], *rows[ROWS];
        float v_here[ROWS], w_here[ROWS], next_here[ROWS];
        UNROLLED(i, ROWS) { /* rows after the n-th hold reflections, and stay as they are */
            rows[i] = (vec *)(a + (r + i) * step), sums[i] = ZERO, next_here[i] = next[r + i];
            v_here[i] = r + i < n ? v[r + i] : 0, w_here[i] = r + i < n ? w[r + i] : 0;
        }
        for (size j = 0; j <= r / LANES; j++) {
            vec v_there = ((const vec *)v)[j], w_there = ((const vec *)w)[j], next_there = ((const vec *)next)[j];
            vec mirrored = ((vec *)p)[j];
            UNROLLED(i, ROWS) {
                vec values = rows[i][j] - v_here[i] * w_there - w_here[i] * v_there;
                rows[i][j] = values;
                sums[i] += values * next_there;
                mirrored += next_here[i] * values;
            }
            if (j < r / LANES) ((vec *)p)[j] = mirrored;
        }
        UNROLLED(i, ROWS) p[r + i] = r + i < n ? sum_of_lanes(sums[i]) : 0;
    }
}

/* Row i of `a` is left with the i-th reflection. `room` is zero, for three rows. */
static void tridiagonalise(float *a, size step, size n, double *diagonal, double *beside, float *room,
                           double negligible) {
    const float *v = room;
    float *w = room + step, *p = room + 2 * step;
    for (size i = n - 1; i >= 0; i--) {
        float *row = a + i * step, *spare = w;
        add_multiple(row, -v[i], w, i + 1);
        add_multiple(row, -w[i], v, i + 1);
        diagonal[i] = row[i];
        beside[i] = make_reflection(row, i, step, negligible);
        update_and_multiply(a, step, i, v, w, row, p);
        add_multiple(p, -dot(p, row, i) / 2, row, i);
        v = row, w = p, p = spare;
    }
}

/* Solves with gains * gram * gains + penalty * I, for each penalty from the least on, and each row of `cross`.
 *
 * gram is (n, gram_step), cross (n_targets, step) and weights (n_penalties, n_targets, step). `a` is zero, with room
 * for (step + 3, step), and `room` has it for 4 n values. `cross` is overwritten. */
void ridge_path(const double *gram, const float *gains, float *cross, const double *penalties, float *weights, float *a,
                double *room, size n, size gram_step, size step, size n_targets, size n_penalties) {
    double *diagonal = room, *beside = room + n, *inverses = room + 2 * n, *x = room + 3 * n;
    for (size i = 0; i < n; i++)
        for (size j = 0; j < MIN(n, (i / LANES + 1) * LANES); j++)
            a[i * step + j] = (float)gram[i * gram_step + j] * (gains[i] * gains[j]);
    tridiagonalise(a, step, n, diagonal, beside, a + step * step, 1e-9 * penalties[0]);
    for (size i = n - 1; i > 0; i--)
        for (float *b = cross; b < cross + n_targets * step; b += step)
            add_multiple(b, -dot(b, a + i * step, i), a + i * step, i);
    for (size k = 0; k < n_penalties; k++) {
        for (size i = 0; i < n; i++)
            inverses[i] = 1 / (diagonal[i] + penalties[k] - (i ? beside[i] * beside[i] * inverses[i - 1] : 0));
        for (size t = 0; t < n_targets; t++) {
            for (size i = 0; i < n; i++) x[i] = (cross[t * step + i] - (i ? beside[i] * x[i - 1] : 0)) * inverses[i];
            for (size i = n - 2; i >= 0; i--) x[i] -= beside[i + 1] * inverses[i] * x[i + 1];
            for (size i = 0; i < n; i++) weights[(k * n_targets + t) * step + i] = x[i];
        }
    }
    for (size i = 1; i < n; i++)
        for (float *b = weights; b < weights + n_penalties * n_targets * step; b += step)
            add_multiple(b, -dot(b, a + i * step, i), a + i * step, i);
}
