/* The hot loops of single layers on a CPU.
 *
 * Maps lie last in memory, (batch, times, maps), so one vector holds one sample of LANES maps: filtering, norm
 * and pooling then need no shuffles. The caller pads the maps to a multiple of LANES and owns all memory.
 */
#include "vectors.h"

#define TILE 8 /* sums in flight: enough to hide the latency of a multiply-add */

size lanes(void) { return LANES; }

/* `count` samples of one vector of maps, from all channels and taps. */
INLINE void mix_tile(vec *out, const float *x, const vec *weights, size groups, size chans, size times, size length,
                     int count) {
    vec sums[TILE];
    UNROLLED(i, count) sums[i] = ZERO;
    for (size l = 0; l < length; l++)
        for (size c = 0; c < chans; c++, weights += groups) {
            vec weight = *weights;
            UNROLLED(i, count) sums[i] += x[c * times + l + i] * weight;
        }
    UNROLLED(i, count) out[i * groups] = sums[i];
}

/* x (batch, chans, times) and weights (length, chans, maps) give mixed (batch, times - length + 1, maps). */
void mix(const float *x, const vec *weights, vec *mixed, size batch, size chans, size times, size maps, size length) {
    size groups = maps / LANES, n_out = times - length + 1;
    for (size b = 0; b < batch; b++, x += chans * times, mixed += n_out * groups)
        for (size t = 0; t < n_out; t += n_out < TILE ? 1 : TILE)
            for (size g = 0; g < groups; g++) {
                size at = n_out < TILE ? t : MIN(t, n_out - TILE); /* the last tile overlaps the one before */
                vec *out = mixed + at * groups + g;
                if (n_out < TILE) mix_tile(out, x + at, weights + g, groups, chans, times, length, 1);
                else mix_tile(out, x + at, weights + g, groups, chans, times, length, TILE);
            }
}

/* The gradient of one tap's weights for `count` channels and one vector of maps. */
INLINE void weights_tile(vec *out, const float *x, const vec *grad, size groups, size times, size n_out, int count) {
    vec sums[TILE];
    UNROLLED(i, count) sums[i] = ZERO;
    for (size t = 0; t < n_out; t++) {
        vec value = grad[t * groups];
        UNROLLED(i, count) sums[i] += x[i * times + t] * value;
    }
    UNROLLED(i, count) out[i * groups] += sums[i];
}

void mix_backward(const float *x, const vec *grad, vec *grad_weights, size batch, size chans, size times, size maps,
                  size length) {
    size groups = maps / LANES, n_out = times - length + 1;
    for (size b = 0; b < batch; b++, x += chans * times, grad += n_out * groups)
        for (size g = 0; g < groups; g++)
            for (size c = 0; c < chans; c += TILE)
                for (size l = 0; l < length; l++) {
                    vec *out = grad_weights + (l * chans + c) * groups + g;
#define ROWS(n) case n: weights_tile(out, x + c * times + l, grad + g, groups, times, n_out, n); break;
                    switch (MIN(TILE, chans - c)) { ROWS(1) ROWS(2) ROWS(3) ROWS(4) ROWS(5) ROWS(6) ROWS(7) ROWS(8) }
                }
}

/* out[t] = start + the sum over l of taps[l] * signal[t + l]. The signal is zero outside [first, end), and is
 * read up to TILE vectors past its last use. */
static void correlate(vec *out, size out_step, size n_out, const vec *signal, size first, size end,
                      const vec *taps, size n_taps, vec start) {
    for (size t = 0; t < n_out; t += TILE) {
        vec sums[TILE];
        UNROLLED(i, TILE) sums[i] = start;
        size l = MAX(0, first - t - TILE + 1), stop = MIN(n_taps, end - t);
        for (; l + 4 <= stop; l += 4) { /* each loaded sample serves four taps */
            const vec *samples = signal + t + l;
            READ_ANEW(samples);
            vec four[4];
            UNROLLED(k, 4) {
                four[k] = taps[l + k];
                KEEP_IN_REGISTER(four[k]);
            }
            UNROLLED(j, TILE + 3) {
                vec sample = samples[j];
                KEEP_IN_REGISTER(sample);
                UNROLLED(k, 4) if (j - k >= 0 && j - k < TILE) sums[j - k] += four[k] * sample;
            }
        }
        for (; l < stop; l++) UNROLLED(i, TILE) sums[i] += taps[l] * signal[t + l + i];
        UNROLLED(i, TILE) if (t + i < n_out) out[(t + i) * out_step] = sums[i];
    }
}

INLINE void gather(vec *to, const vec *from, size step, size count) {
    for (size i = 0; i < count; i++) to[i] = from[i * step];
}

/* The vectors of zeroed scratch memory that `filter` and `filter_backward` need. */
size filter_scratch(size times, size length) { return 2 * times + 8 * length + 4 * TILE; }

/* x (batch, times, maps), padded by `left`, and kernels (length, maps) give y (batch, n_out, maps). */
void filter(const vec *x, const vec *kernels, const vec *bias, vec *y, vec *scratch,
            size batch, size times, size maps, size length, size left, size n_out) {
    size groups = maps / LANES;
    vec *taps = scratch, *padded = scratch + length;
    for (size b = 0; b < batch; b++)
        for (size g = 0; g < groups; g++) {
            gather(taps, kernels + g, groups, length);
            gather(padded + left, x + b * times * groups + g, groups, times);
            correlate(y + b * n_out * groups + g, groups, n_out, padded, left, left + times, taps, length, bias[g]);
        }
}

void filter_backward(const vec *x, const vec *kernels, const vec *grad, vec *grad_x, vec *grad_kernels,
                     vec *grad_bias, vec *scratch, size batch, size times, size maps, size length, size left,
                     size n_out) {
    size groups = maps / LANES, lead = length - 1 - left;
    vec *reversed = scratch, *sums = reversed + length, *padded = sums + length;
    vec *padded_grad = padded + times + 2 * length + 2 * TILE;
    for (size b = 0; b < batch; b++)
        for (size g = 0; g < groups; g++) {
            gather(reversed, kernels + (length - 1) * groups + g, -groups, length);
            gather(padded + left, x + b * times * groups + g, groups, times);
            gather(padded_grad + lead, grad + b * n_out * groups + g, groups, n_out);
            correlate(grad_x + b * times * groups + g, groups, times, padded_grad, lead, lead + n_out, reversed,
                      length, ZERO);
            correlate(sums, 1, length, padded, left, left + times, padded_grad + lead, n_out, ZERO);
            for (size l = 0; l < length; l++) grad_kernels[l * groups + g] += sums[l];
            vec total = ZERO;
            for (size t = 0; t < n_out; t++) total += padded_grad[lead + t];
            grad_bias[g] += total;
        }
}

/* Mean and biased variance of each map, merged trial by trial so that an offset costs no precision. */
void statistics(const vec *x, vec *mean, vec *variance, size batch, size times, size maps) {
    size groups = maps / LANES;
    for (size b = 0; b < batch; b++, x += times * groups)
        for (size g = 0; g < groups; g++) {
            vec sum = ZERO, squares = ZERO, level = x[g];
            for (size t = 0; t < times; t++) {
                vec value = x[t * groups + g] - level;
                sum += value, squares += value * value;
            }
            vec own = sum / (float)times, gap = level + own - mean[g];
            float share = 1.0f / (float)(b + 1);
            mean[g] += share * gap;
            variance[g] += share * (squares / (float)times - own * own + (1 - share) * gap * gap - variance[g]);
        }
}

/* Mean pooling of ELU, or the square, of (x - mean) * scale + shift. `running` holds times + 1 vectors. */
void activate_pool(const vec *x, const vec *mean, const vec *scale, const vec *shift, vec *pooled, vec *running,
                   size batch, size times, size maps, size length, size stride, size square) {
    size groups = maps / LANES, n_out = (times - length) / stride + 1, used = (n_out - 1) * stride + length;
    for (size b = 0; b < batch; b++, x += times * groups, pooled += n_out * groups)
        for (size g = 0; g < groups; g++) {
            vec sum = running[0] = ZERO, centre = mean[g], gain = scale[g], level = shift[g];
            for (size t = 0; t < used; t++) {
                vec a = (x[t * groups + g] - centre) * gain + level;
                if (square) sum += a * a;
                else sum += elu(a, exp_of_negative(a));
                running[t + 1] = sum;
            }
            for (size p = 0; p < n_out; p++)
                pooled[p * groups + g] = (running[p * stride + length] - running[p * stride]) * (1.0f / length);
        }
}

/* The gradient at the activation's input, with its sums over the batch: plain, and weighted by x - mean. */
void activate_pool_backward(const vec *x, const vec *mean, const vec *scale, const vec *shift, const vec *grad,
                            vec *grad_a, vec *plain, vec *weighted, vec *steps, size batch, size times, size maps,
                            size length, size stride, size square) {
    size groups = maps / LANES, n_out = (times - length) / stride + 1;
    for (size b = 0; b < batch; b++, x += times * groups, grad_a += times * groups, grad += n_out * groups)
        for (size g = 0; g < groups; g++) {
            memset(steps, 0, (times + 1) * sizeof(vec));
            for (size p = 0; p < n_out; p++) {
                vec share = grad[p * groups + g] * (1.0f / length);
                steps[p * stride] += share, steps[p * stride + length] -= share;
            }
            vec spread = ZERO, sum = ZERO, moment = ZERO, centre = mean[g], gain = scale[g], level = shift[g];
            for (size t = 0; t < times; t++) {
                vec centred = x[t * groups + g] - centre, a = centred * gain + level;
                spread += steps[t];
                vec value = spread;
                if (square) value *= a + a;
                else value *= exp_of_negative(a);
                grad_a[t * groups + g] = value;
                sum += value, moment += value * centred;
            }
            plain[g] += sum, weighted[g] += moment;
        }
}

/* In place: grad = scale * (grad - offset - (x - mean) * slope), which is a batch norm's backward pass. */
void norm_backward(const vec *x, const vec *mean, const vec *scale, const vec *offset, const vec *slope, vec *grad,
                   size rows, size maps) {
    size groups = maps / LANES;
    for (size i = (rows - 1) * groups; i >= 0; i -= groups) /* from the end, which is still in the cache */
        for (size g = 0; g < groups; g++)
            grad[i + g] = scale[g] * (grad[i + g] - offset[g] - (x[i + g] - mean[g]) * slope[g]);
}

/* What dropout multiplies by. `factors` holds `count` vectors. */
void dropout_factors(vec *factors, size count, size seed, size dropped) {
    for (size i = 0; i < count; i++) factors[i] = dropout_factor(seed, i * LANES, dropped);
}

/* A tile of lagged products, in vectors of time and in lags. It must fit into the 32 or 16 vector registers. */
#if defined(__AVX512F__) || defined(__aarch64__)
#define SPAN 4
#define N_LAGS 4
#else
#define SPAN 2
#define N_LAGS 5
#endif
#define CHUNK 32 /* rows that stay in the cache meanwhile */

/* Lags a whole vector apart share their loads. */
INLINE void lag_tile(float *out, size width, const float *rows, size row_step, size n_rows, size lag, int n_lags) {
    vec sums[N_LAGS][SPAN];
    UNROLLED(j, n_lags) UNROLLED(i, SPAN) sums[j][i] = ZERO;
    for (size r = 0; r < n_rows; r++) {
        const vec *now = (const vec *)(rows + r * row_step), *later = (const vec *)(rows + r * row_step + lag);
        UNROLLED(k, SPAN + n_lags - 1) {
            vec sample = later[k];
            KEEP_IN_REGISTER(sample);
            UNROLLED(i, SPAN) if (k - i >= 0 && k - i < n_lags) sums[k - i][i] += now[i] * sample;
        }
    }
    UNROLLED(j, n_lags) UNROLLED(i, SPAN) ((vec *)(out + (lag + j * LANES) * width))[i] += sums[j][i];
}

size lagged_width(size times) { return (times + SPAN * LANES - 1) / (SPAN * LANES) * (SPAN * LANES); }
size lagged_step(size times, size length) { return (lagged_width(times) + length + LANES - 1) / LANES * LANES; }
size lagged_scratch(size times, size length) { return CHUNK * lagged_step(times, length) / LANES; }

/* With c a row minus its level: the sums over rows of c[t] * c[t + lag] for each lag, then of level * c[t], then
 * of c[t]. x is (groups, rows, times) and out is (groups, length + 2, width). */
void lagged_products(const float *x, const float *level, float *out, float *scratch, size groups, size rows,
                     size times, size length) {
    size width = lagged_width(times), step = lagged_step(times, length);
    for (size g = 0; g < groups; g++, out += (length + 2) * width)
        for (size first = 0; first < rows; first += CHUNK) {
            size n = MIN(CHUNK, rows - first);
            for (size r = 0; r < n; r++, x += times, level++) {
                float *restrict centred = scratch + r * step, *restrict weighted = out + length * width;
                float *restrict total = weighted + width, own = *level;
                for (size t = 0; t < times; t++) {
                    float value = centred[t] = x[t] - own;
                    weighted[t] += own * value, total[t] += value;
                }
            }
            for (size t = 0; t < width; t += SPAN * LANES)
                for (size phase = 0; phase < LANES; phase++)
                    for (size lag = phase; lag < length; lag += N_LAGS * LANES)
#define LAGS(count) case count: lag_tile(out + t, width, scratch + t, step, n, lag, MIN(count, N_LAGS)); break;
                        switch (MIN(N_LAGS, (length - lag + LANES - 1) / LANES)) {
                            LAGS(1) LAGS(2) LAGS(3) LAGS(4) LAGS(5)
                        }
        }
}
