/* The features of lag_features.py: mix the channels, filter, take the amplitude, and average it in bins.
 *
 * One row passes through all four steps while it is in the cache. A vector holds successive samples, so a row may be
 * one window or a long stretch. The caller owns all memory.
 */
#include <math.h>

#include "vectors.h"

#define TILE 4 /* vectors in flight; with real and imaginary sums, enough to hide the latency of a multiply-add */
#define SPAN (TILE * LANES)

static void mix_row(float *row, const float *x, const float *weights, size chans, size times, size n) {
    if (n < SPAN) {
        for (size t = 0; t < n; t++) row[t] = 0;
        for (size c = 0; c < chans; c++)
            for (size t = 0; t < n; t++) row[t] += weights[c] * x[c * times + t];
        return;
    }
    for (size t = 0; t < n; t += SPAN) {
        size at = MIN(t, n - SPAN); /* the last tile overlaps the one before */
        vec sums[TILE];
        UNROLLED(i, TILE) sums[i] = ZERO;
        for (size c = 0; c < chans; c++)
            UNROLLED(i, TILE) sums[i] += weights[c] * ((const vec *)(x + c * times + at))[i];
        UNROLLED(i, TILE) ((vec *)(row + at))[i] = sums[i];
    }
}

/* In place, the first n values become the amplitudes. `taps` are complex, the latest sample's first. Up to SPAN values
 * after the row's end are read and written. */
static void amplitudes(float *row, const float *taps, size n_taps, size n) {
    for (size t = 0; t < n; t += SPAN) {
        vec real[TILE], imaginary[TILE];
        UNROLLED(i, TILE) real[i] = imaginary[i] = ZERO;
        for (size l = 0; l < n_taps; l++)
            UNROLLED(i, TILE) {
                vec samples = ((const vec *)(row + t + n_taps - 1 - l))[i];
                KEEP_IN_REGISTER(samples);
                real[i] += taps[2 * l] * samples;
                imaginary[i] += taps[2 * l + 1] * samples;
            }
        UNROLLED(i, TILE) ((vec *)(row + t))[i] = real[i] * real[i] + imaginary[i] * imaginary[i];
        for (size i = t; i < t + SPAN; i++) row[i] = sqrtf(row[i]);
    }
}

/* The bins of one window, which ends with the row. An amplifier's offset is kept out of the sums. */
static void sum_bins(float *means, const float *row, size width, size count) {
    const float share = 1.0f / width;
    size n_whole = (width - 1) / LANES;
    mask is_inside;
    UNROLLED(lane, LANES) is_inside[lane] = n_whole * LANES + lane < width ? -1 : 0;
    for (size k = count - 1; k >= 0; k--, row += width) {
        vec sums = only(is_inside, ((const vec *)row)[n_whole] - row[0]);
        for (size i = 0; i < n_whole; i++) sums += ((const vec *)row)[i] - row[0];
        means[k] = row[0] + sum_of_lanes(sums) * share;
    }
}

/* The bins of one window from the amplitudes at a few points of each, an even number. They lie symmetrically, so that
 * a slope leaves no error. `room` is for the kernel's two parts. Up to LANES values after the row's end are read. */
static void sample_bins(float *means, const float *row, const float *taps, float *room, size n_taps, size n_points,
                        size width, size count) {
    size n_vectors = (n_taps + LANES - 1) / LANES;
    float *real = room, *imaginary = room + n_vectors * LANES;
    memset(room, 0, 2 * n_vectors * sizeof(vec));
    for (size l = 0; l < n_taps; l++) real[n_taps - 1 - l] = taps[2 * l], imaginary[n_taps - 1 - l] = taps[2 * l + 1];
    for (size k = 0; k < count; k++) means[k] = 0;
    for (size point = 0; point < n_points / 2; point++) {
        size at = (2 * point + 1) * width / (2 * n_points);
        for (size k = 0; k < count; k++) {
            const float *bin = row + (count - 1 - k) * width;
            const vec *samples[2] = {(const vec *)(bin + at), (const vec *)(bin + width - 1 - at)};
            vec sums[2][2] = {{ZERO, ZERO}, {ZERO, ZERO}};
            for (size j = 0; j < n_vectors; j++)
                UNROLLED(i, 2) {
                    sums[i][0] += ((const vec *)real)[j] * samples[i][j];
                    sums[i][1] += ((const vec *)imaginary)[j] * samples[i][j];
                }
            UNROLLED(i, 2) {
                float a = sum_of_lanes(sums[i][0]), b = sum_of_lanes(sums[i][1]);
                means[k] += sqrtf(a * a + b * b) * (1.0f / n_points);
            }
        }
    }
}

/* The bins of windows that may overlap, as differences of a running sum. The row holds the samples from `first` on. */
static void subtract_sums(float *means, size means_step, const float *row, double *sums, size first, size n,
                          const size *stops, size n_stops, size width, size count) {
    const double share = 1.0 / width;
    double sum = sums[0] = 0;
    for (size t = 0; t < n; t++) sums[t + 1] = sum += row[t];
    for (size s = 0; s < n_stops; s++) {
        const double *end = sums + stops[s] - first;
        for (size k = 0; k < count; k++) means[s * means_step + k] = (end[-k * width] - end[-(k + 1) * width]) * share;
    }
}

/* x (batch, chans, times) gives means (batch, n_stops, n_kernels * rows, count), the latest bin first.
 *
 * The bins of all windows lie in the samples from `first` to `end`. `taps` holds the kernels one after the other; one
 * of length zero keeps the level. A kernel with `points` is taken at that many samples of a bin, which needs a single
 * stop. If `is_mixed`, `filters` is (n_kernels, rows, chans), and else the rows are the channels. `row` is zero, with
 * room for times + 4 * LANES values, and `sums` has room for times + LANES. */
void bin_measure(const float *x, const float *filters, const float *taps, const size *lengths, const size *points,
                 const size *stops, float *means, float *row, double *sums, size batch, size chans, size times,
                 size n_kernels, size rows, size is_mixed, size n_stops, size first, size end, size width, size count) {
    size n = end - first, step = n_kernels * rows * count;
    for (size b = 0; b < batch; b++, x += chans * times, means += n_stops * step) {
        const float *kernel = taps;
        for (size k = 0; k < n_kernels; kernel += 2 * lengths[k++])
            for (size r = 0; r < rows; r++) {
                size lead = MAX(0, lengths[k] - 1), number = k * rows + r;
                float *out = means + number * count;
                if (is_mixed) mix_row(row, x + first - lead, filters + number * chans, chans, times, n + lead);
                else memcpy(row, x + r * times + first - lead, (n + lead) * sizeof(float));
                if (points[k]) {
                    memset(row + n + lead, 0, sizeof(vec)); /* an earlier row's NaN would outlast a tap of zero */
                    sample_bins(out, row, kernel, (float *)sums, lengths[k], points[k], width, count);
                    continue;
                }
                if (lengths[k]) amplitudes(row, kernel, lengths[k], n);
                if (n_stops == 1) sum_bins(out, row, width, count);
                else subtract_sums(out, step, row, sums, first, n, stops, n_stops, width, count);
            }
    }
}
