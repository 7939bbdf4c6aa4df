/* The stage of batch norm, ELU, mean pooling and dropout; only ELU is always there.
 *
 * A norm's backward pass needs two sums over the batch before it can start. Both follow from the pooled gradient and
 * from two more pooled values that the forward pass keeps, so the samples are read only once on the way back.
 */
#pragma once
#include "stage.h"

/* `extra` has one for each group. Then, for each trial and group, come the pooled slope and slope * (x - mean). */
typedef struct { vec mean, variance, inverse_deviation; } norm;

INLINE norm *norm_of(const stage *s, size g) { return (norm *)s->extra + g; }
INLINE vec *slopes_of(const stage *s, size trial, size g) {
    return (vec *)norm_of(s, s->groups) + (trial * s->groups + g) * 2 * s->is.times;
}

/* Merged trial by trial, so that an offset costs no precision. */
static void add_to_statistics(stage *s, size trial, size g) {
    const vec *x = value_of(s->source, trial, g);
    size times = s->source->is.times, t = 0;
    vec sums[4] = {ZERO, ZERO, ZERO, ZERO}, squares[4] = {ZERO, ZERO, ZERO, ZERO}, level = x[0];
    for (; t + 4 <= times; t += 4)
        UNROLLED(i, 4) sums[i] += x[t + i] - level, squares[i] += (x[t + i] - level) * (x[t + i] - level);
    for (; t < times; t++) sums[0] += x[t] - level, squares[0] += (x[t] - level) * (x[t] - level);
    norm *own = norm_of(s, g);
    if (!trial) own->mean = own->variance = ZERO;
    vec mean = (sums[0] + sums[1] + sums[2] + sums[3]) / (float)times, gap = level + mean - own->mean;
    vec variance = (squares[0] + squares[1] + squares[2] + squares[3]) / (float)times - mean * mean;
    float share = 1.0f / (float)(trial + 1);
    own->mean += share * gap;
    own->variance += share * (variance + (1 - share) * gap * gap - own->variance);
}

/* With batch statistics, it must run when all trials have been added to them, and it hands them out. */
static void activate_prepare(stage *s) {
    pack(s->weights, 1, s->is.weight, s->is.maps, 1, 1, 1);
    vec *means = &norm_of(s, 0)->mean, *variances = &norm_of(s, 0)->variance;
    size apart = sizeof(norm) / sizeof(vec);
    if (!s->is.batch_statistics) {
        pack(means, apart, s->is.mean, s->is.maps, 1, 1, 1);
        pack(variances, apart, s->is.variance, s->is.maps, 1, 1, 1);
    }
    for (norm *own = norm_of(s, 0); own < norm_of(s, s->groups); own++) {
        own->variance = only(~(own->variance < 0.0f), own->variance);
        UNROLLED(i, LANES) own->inverse_deviation[i] = 1 / __builtin_sqrtf(own->variance[i] + (float)s->is.epsilon);
    }
    if (s->is.batch_statistics) {
        unpack(s->is.mean, means, apart, s->is.maps, 1);
        unpack(s->is.variance, variances, apart, s->is.maps, 1);
    }
}

INLINE vec gain_of(const stage *s, size g) {
    if (!s->is.weight) return ZERO + 1.0f;
    return s->weights[g] * norm_of(s, g)->inverse_deviation;
}

static void drop(const stage *s, vec *x, size trial, size g) {
    description is = s->is;
    size first = trial * is.times * is.all_maps + is.first_map + g * LANES;
    for (size t = 0; is.dropped && t < is.times; t++)
        x[t] *= dropout_factor(is.seed, first + t * is.all_maps, is.dropped);
}

/* The next sample at which a window opens or closes. */
INLINE size next_edge(const description *is, size opened, size closed) {
    size end = closed * is->stride + is->length;
    return opened < is->times ? MIN(opened * is->stride, end) : end;
}

/* Where the backward pass needs only the slope, that takes the input's place. */
INLINE void pool(stage *s, size trial, size g, int has_norm, int keeps_sums, int keeps_slope) {
    description is = s->is;
    vec *x = value_of(s->source, trial, g), *out = value_of(s, trial, g);
    vec *slopes = slopes_of(s, keeps_sums ? trial : 0, g);
    vec centre = norm_of(s, g)->mean, gain = gain_of(s, g), level = s->biases[g];
    vec sum = ZERO, plain = ZERO, weighted = ZERO;
    float share = 1.0f / (float)is.length;
    for (size t = 0, opened = 0, closed = 0; closed < is.times;) {
        size edge = next_edge(&is, opened, closed);
        _Pragma("GCC unroll 2") for (; t < edge; t++) {
            vec a = x[t], centred = a - centre;
            if (has_norm) a = centred * gain + level;
            vec slope = exp_of_negative(a);
            sum += elu(a, slope);
            if (keeps_sums) plain += slope, weighted += slope * centred;
            if (keeps_slope) x[t] = slope;
        }
        if (t == closed * is.stride + is.length) {
            out[closed] = (sum - out[closed]) * share;
            vec *own = slopes + 2 * closed;
            if (keeps_sums) own[0] = plain - own[0], own[1] = weighted - own[1];
            closed++;
        }
        if (opened < is.times && t == opened * is.stride) {
            if (opened == closed) sum = plain = weighted = ZERO; /* small sums are more precise */
            out[opened] = sum;
            if (keeps_sums) slopes[2 * opened] = plain, slopes[2 * opened + 1] = weighted;
            opened++;
        }
    }
}

INLINE int is_plain_elu(const stage *s) { return s->is.length == 1 && s->is.stride == 1 && !s->is.weight; }

static __attribute__((noinline)) void activate_forward(stage *s, size trial, size g, int for_gradients) {
    vec *x = value_of(s->source, trial, g), *out = value_of(s, trial, g);
    if (is_plain_elu(s))
        for (size t = 0, times = s->is.times; t < times; t++) {
            vec slope = exp_of_negative(x[t]);
            out[t] = elu(x[t], slope), x[t] = slope;
        }
    else if (!s->is.weight) pool(s, trial, g, 0, 0, 1);
    else if (!for_gradients) pool(s, trial, g, 1, 0, 0);
    else if (s->is.batch_statistics) pool(s, trial, g, 1, 1, 0);
    else pool(s, trial, g, 1, 1, 1);
    drop(s, out, trial, g);
}

/* Takes the gradient back through dropout and pooling's division, and adds to the norm's two sums. */
static void add_to_norm_gradients(stage *s, size trial, size g) {
    vec *grad = grad_of(s, trial, g), *slopes = slopes_of(s, trial, g), plain = ZERO, weighted = ZERO;
    float share = 1.0f / (float)s->is.length;
    drop(s, grad, trial, g);
    for (size p = 0; s->is.length > 1 && p < s->is.times; p++) grad[p] *= share;
    for (size p = 0; s->is.weight && p < s->is.times; p++)
        plain += grad[p] * slopes[2 * p], weighted += grad[p] * slopes[2 * p + 1];
    s->grad_biases[g] += plain, s->grad_weights[g] += weighted * norm_of(s, g)->inverse_deviation;
}

INLINE void spread(stage *s, size trial, size g, size batch, int batch_statistics) {
    description is = s->is;
    size times = s->source->is.times;
    const vec *x = value_of(s->source, trial, g), *grad = grad_of(s, trial, g);
    vec *out = grad_of(s->source, trial, g), centre = norm_of(s, g)->mean, gain = gain_of(s, g), level = s->biases[g];
    vec share = gain / (float)(batch * times), offset = s->grad_biases[g] * share, sum = ZERO;
    vec tilt = s->grad_weights[g] * norm_of(s, g)->inverse_deviation * share;
    for (size t = 0, opened = 0, closed = 0; t < times;) {
        size edge = closed < is.times ? next_edge(&is, opened, closed) : times;
        vec factor = sum * gain;
        _Pragma("GCC unroll 2") for (; t < edge; t++) {
            vec centred = x[t] - centre;
            if (batch_statistics) out[t] = factor * exp_of_negative(centred * gain + level) - (offset + centred * tilt);
            else out[t] = factor * x[t];
        }
        if (closed < is.times && t == closed * is.stride + is.length) sum -= grad[closed++];
        if (opened == closed) sum = ZERO;
        if (opened < is.times && t == opened * is.stride) sum += grad[opened++];
    }
}

/* With batch statistics, all trials must have been added to the norm's gradients before. */
static __attribute__((noinline)) void activate_gradients(stage *s, size trial, size g, size batch) {
    if (s->is.batch_statistics) {
        spread(s, trial, g, batch, 1);
        return;
    }
    add_to_norm_gradients(s, trial, g);
    vec *slope = value_of(s->source, trial, g), *grad = grad_of(s, trial, g), *out = grad_of(s->source, trial, g);
    if (is_plain_elu(s))
        for (size t = 0, times = s->is.times; t < times; t++) out[t] = grad[t] * slope[t];
    else spread(s, trial, g, batch, 0);
}

static void activate_finish(stage *s) { unpack(s->is.grad_weight, s->grad_weights, 1, s->is.maps, 1); }
