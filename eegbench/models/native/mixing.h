/* The stage that recombines its input sample by sample: the channels of a trial, or the maps of an earlier stage. */
#pragma once
#include "stage.h"

#define ROWS (LANES == 16 ? 8 : 6) /* of a tile; with two groups, 12 sums leave AVX2 four registers */

/* An input (count, times) holds its samples side by side. In a stage's values they are LANES apart. */
typedef struct { const float *start; size count, room; } input;

INLINE const float *row_of(input x, size row, int step) { return x.start + row / step * x.room * step + row % step; }

INLINE void product_tile(vec *out, size room, input x, const vec *weights, const vec *biases, int step, int width) {
    vec sums[2][ROWS];
    /* The values are kept for the backward pass, and so their memory is not in the cache. */
    UNROLLED(g, width) UNROLLED(i, ROWS) __builtin_prefetch(out + g * room + 2 * ROWS + i, 1);
    UNROLLED(g, width) UNROLLED(i, ROWS) sums[g][i] = *(biases ? biases + g : &ZERO);
    size side_by_side = step == 1 ? x.count : step, apart = step == 1 ? x.room : 1; /* rows, and their distance */
    for (size first = 0; first < x.count; first += side_by_side) {
        const float *samples = x.start + first * x.room;
        for (size row = first, end = MIN(first + side_by_side, x.count); row < end; row++, samples += apart) {
            vec weight[2];
            UNROLLED(g, width) weight[g] = weights[g * x.count + row];
            UNROLLED(i, ROWS) UNROLLED(g, width) sums[g][i] += samples[i * step] * weight[g];
        }
    }
    UNROLLED(g, width) UNROLLED(i, ROWS) out[g * room + i] = sums[g][i];
}

/* out (groups, room) is weights (groups, rows) times x, plus biases. There must be ROWS samples or more. */
INLINE void multiply(vec *out, size room, size groups, size times, input x, const vec *weights, const vec *biases,
                     int step) {
    for (size g = 0; g < groups; g += 2)
        for (size t = 0; t < times; t += ROWS) {
            size from = MIN(t, times - ROWS); /* the last tile overlaps the one before */
            input part = {x.start + from * step, x.count, x.room};
            vec *tile = out + g * room + from;
            if (g + 1 < groups) product_tile(tile, room, part, weights + g * x.count, biases ? biases + g : 0, step, 2);
            else product_tile(tile, room, part, weights + g * x.count, biases ? biases + g : 0, step, 1);
        }
}

INLINE void weights_gradient_tile(vec *out, const vec *grad, size room, size times, input x, size first, int step,
                                  int width) {
    vec sums[2][ROWS];
    const float *rows[ROWS];
    UNROLLED(i, ROWS) rows[i] = row_of(x, MIN(first + i, x.count - 1), step);
    UNROLLED(g, width) UNROLLED(i, ROWS) sums[g][i] = ZERO;
    for (size t = 0; t < times; t++) {
        vec value[2];
        UNROLLED(g, width) value[g] = grad[g * room + t];
        UNROLLED(i, ROWS) UNROLLED(g, width) sums[g][i] += rows[i][t * step] * value[g];
    }
    UNROLLED(g, width) UNROLLED(i, ROWS) if (first + i < x.count) out[g * x.count + first + i] += sums[g][i];
}

INLINE void add_weights_gradient(vec *out, const vec *grad, size room, size groups, size times, input x, int step) {
    for (size g = 0; g < groups; g += 2)
        for (size first = 0; first < x.count; first += ROWS)
            if (g + 1 < groups)
                weights_gradient_tile(out + g * x.count, grad + g * room, room, times, x, first, step, 2);
            else weights_gradient_tile(out + g * x.count, grad + g * room, room, times, x, first, step, 1);
}

INLINE input input_of(const stage *s, const float *x, size trial) {
    if (s->source) return (input){(const float *)value_of(s->source, trial, 0), s->is.length, s->source->is.room};
    return (input){x + trial * s->is.length * s->is.times, s->is.length, s->is.times};
}

static void mix_prepare(stage *s) {
    pack(s->weights, s->is.length, s->is.weight, s->is.maps, s->is.length, s->is.length, 1);
}

static __attribute__((noinline)) void mix_forward(stage *s, const float *x, size trial, size g, size groups) {
    vec *out = value_of(s, trial, g), *weights = s->weights + g * s->is.length;
    if (s->source) multiply(out, s->is.room, groups, s->is.times, input_of(s, x, trial), weights, s->biases + g, LANES);
    else multiply(out, s->is.room, groups, s->is.times, input_of(s, x, trial), weights, s->biases + g, 1);
}

/* `extra` holds the transposed weights. */
static void mix_prepare_backward(stage *s) {
    if (s->source) pack(s->extra, s->is.maps, s->is.weight, s->is.length, s->is.maps, 1, s->is.length);
}

/* With a source, it must be given all groups at once. */
static __attribute__((noinline)) void mix_gradients(stage *s, const float *x, size trial, size g, size groups) {
    vec *grad = grad_of(s, trial, g), *out = s->grad_weights + g * s->is.length;
    size room = s->is.room, times = s->is.times;
    for (size i = 0; s->is.bias && i < groups; i++) s->grad_biases[g + i] += total(grad + i * room, times);
    if (!s->source) {
        add_weights_gradient(out, grad, room, groups, times, input_of(s, x, trial), 1);
        return;
    }
    add_weights_gradient(out, grad, room, groups, times, input_of(s, x, trial), LANES);
    input of_output = {(const float *)grad, s->is.maps, room};
    multiply(grad_of(s->source, trial, 0), s->source->is.room, s->source->groups, times, of_output, s->extra, 0, LANES);
}

static void mix_finish(stage *s) { unpack(s->is.grad_weight, s->grad_weights, s->is.length, s->is.maps, s->is.length); }
