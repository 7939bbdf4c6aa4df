/* A stage of a chain: what Python says of it, and its memory while it runs. */
#pragma once
#include "vectors.h"

enum kind { MIX, FILTER, ACTIVATE, OUTPUT };

/* As `Stage` in chain.py, which says what the fields mean. */
typedef struct {
    size kind, source, maps, times, room, length, stride, left, batch_statistics, seed, dropped, first_map, all_maps;
    double epsilon;
    const float *weight, *bias, *twiddles;
    float *mean, *variance, *grad_weight, *grad_bias;
} description;

/* Values lie as (trials, groups, room). A group is LANES maps, and one vector holds a sample of each. Where a step is
 * zero, all trials take turns in the same memory. */
typedef struct stage {
    description is;
    struct stage *source;
    size groups, value_step, grad_step;
    int is_first_reader, is_last_reader; /* of its source */
    vec *value, *grad;
    vec *weights, *biases, *grad_weights, *grad_biases, *extra;
} stage;

INLINE vec *value_of(const stage *s, size trial, size g) { return s->value + trial * s->value_step + g * s->is.room; }
INLINE vec *grad_of(const stage *s, size trial, size g) { return s->grad + trial * s->grad_step + g * s->is.room; }

INLINE size groups_of(size maps) { return (maps + LANES - 1) / LANES; }

INLINE void clear(vec *x, size count) { memset(x, 0, count * sizeof(vec)); }

/* From (maps, count), with any strides, to (groups, room). Spare lanes are zero, as is all if there is no `from`. */
static void pack(vec *to, size room, const float *from, size maps, size count, size map_stride, size stride) {
    for (size g = 0; g < groups_of(maps); g++) clear(to + g * room, count);
    for (size m = 0; from && m < maps; m++) {
        float *lane = (float *)(to + m / LANES * room) + m % LANES;
        for (size i = 0; i < count; i++) lane[i * LANES] = from[m * map_stride + i * stride];
    }
}

static void unpack(float *to, const vec *from, size room, size maps, size count) {
    for (size m = 0; to && m < maps; m++) {
        const float *lane = (const float *)(from + m / LANES * room) + m % LANES;
        for (size i = 0; i < count; i++) to[m * count + i] = lane[i * LANES];
    }
}

static vec total(const vec *x, size count) {
    vec sums[4] = {ZERO, ZERO, ZERO, ZERO};
    size t = 0;
    for (; t + 4 <= count; t += 4) UNROLLED(i, 4) sums[i] += x[t + i];
    for (; t < count; t++) sums[0] += x[t];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}
