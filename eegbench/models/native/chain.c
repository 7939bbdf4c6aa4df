/* A network's layers in one call. A trial goes through all stages while it is in the cache, and only a norm with batch
 * statistics makes it wait for the others. The stages between two such norms are a stretch.
 */
#include "activating.h"
#include "filtering.h"
#include "mixing.h"

#define GROUPS_AT_ONCE 2 /* where maps do not meet, so that even long trials stay in the cache */
#define STAGGER (80 / LANES) /* vectors between two arrays, or they would compete for the same sets of the cache */

typedef struct {
    size batch, for_gradients;
    const float *x;
    float *output; /* (batch, all maps, times); in the backward pass, its gradient */
} chain;

INLINE vec *take(vec *memory, size *used, size count) {
    *used += count + STAGGER;
    return memory ? memory + *used - count : 0;
}

INLINE size n_weights(const stage *s) {
    return s->groups * (s->is.kind == MIX ? s->is.length : s->is.kind == FILTER ? s->is.room : 1);
}

static size n_extra(const stage *s, size batch) {
    if (s->is.kind == MIX) return groups_of(s->is.length) * s->is.maps;
    if (s->is.kind == FILTER) return s->groups * s->is.length;
    return s->groups * (sizeof(norm) / sizeof(vec) + (s->is.weight ? 2 * batch * s->is.times : 0));
}

/* Gives the number of vectors that the chain needs. */
static size lay_out(stage *stages, const description *described, size n, size batch, size for_gradients, vec *memory) {
    size used = 0, keeps_values = for_gradients;
    for (size i = 0; i < n; i++) keeps_values |= described[i].batch_statistics;
    for (size i = 0; i < n; i++) {
        stage *s = stages + i;
        *s = (stage){.is = described[i], .groups = groups_of(described[i].maps)};
        s->is_first_reader = s->is_last_reader = 1;
        s->source = s->is.source < 0 ? 0 : stages + s->is.source;
        for (stage *earlier = stages; earlier < s; earlier++)
            if (earlier->source == s->source) earlier->is_last_reader = s->is_first_reader = 0;
        if (s->is.kind == OUTPUT) continue;
        size count = s->groups * s->is.room;
        s->value_step = keeps_values ? count : 0, s->grad_step = s->is.batch_statistics ? count : 0;
        s->value = take(memory, &used, keeps_values ? batch * count : count);
        s->weights = take(memory, &used, n_weights(s)), s->biases = take(memory, &used, s->groups);
        s->extra = take(memory, &used, n_extra(s, for_gradients ? batch : 1));
        if (!for_gradients) continue;
        s->grad = take(memory, &used, s->grad_step ? batch * count : count);
        s->grad_weights = take(memory, &used, n_weights(s)), s->grad_biases = take(memory, &used, s->groups);
    }
    return used;
}

size chain_memory(const description *described, size n, size batch, size for_gradients) {
    stage stages[n];
    return lay_out(stages, described, n, batch, for_gradients, 0);
}

size fewest_samples(void) { return ROWS; }

INLINE size maps_in(const stage *s, size g) { return MIN(LANES, s->is.maps - g * LANES); }

INLINE float *output_of(const chain *c, const stage *s, size trial, size g) {
    return c->output + (trial * s->is.all_maps + s->is.first_map + g * LANES) * s->is.times;
}

static void stage_forward(const chain *c, stage *s, size trial, size first, size end) {
    if (s->is.kind == MIX && first < end) mix_forward(s, c->x, trial, first, end - first);
    for (size g = first; g < end; g++)
        if (s->is.kind == FILTER) filter_forward(s, trial, g);
        else if (s->is.kind == ACTIVATE) activate_forward(s, trial, g, c->for_gradients);
        else if (s->is.kind == OUTPUT)
            unpack(output_of(c, s, trial, g), value_of(s->source, trial, g), 0, maps_in(s, g), s->is.times);
}

static void stage_backward(const chain *c, stage *s, size trial, size first, size end) {
    if (s->is.kind == MIX && first < end) mix_gradients(s, c->x, trial, first, end - first);
    for (size g = first; g < end; g++)
        if (s->is.kind == FILTER) filter_gradients(s, trial, g);
        else if (s->is.kind == ACTIVATE) activate_gradients(s, trial, g, c->batch);
        else if (s->is.kind == OUTPUT)
            pack(grad_of(s->source, trial, g), 0, output_of(c, s, trial, g), maps_in(s, g), s->is.times,
                 s->is.times, 1);
}

/* Runs the stages from `first` up to `end`. Each trial is then added to the sums of a norm that `waits`. */
static void run_stretch(const chain *c, stage *first, stage *end, stage *waits, int backwards) {
    size most = waits ? waits->groups : 0, maps_meet = 0;
    for (stage *s = first; s < end; s++) most = MAX(most, s->groups), maps_meet |= s->is.kind == MIX && s->source;
    size at_once = maps_meet ? most : GROUPS_AT_ONCE;
    for (size from = 0; from < most; from += at_once)
        for (size trial = 0; trial < c->batch; trial++) {
            for (size i = 0; i < end - first; i++) {
                stage *s = backwards ? end - 1 - i : first + i;
                (backwards ? stage_backward : stage_forward)(c, s, trial, from, MIN(from + at_once, s->groups));
            }
            for (size g = from; waits && g < MIN(from + at_once, waits->groups); g++)
                (backwards ? add_to_norm_gradients : add_to_statistics)(waits, trial, g);
        }
}

void chain_forward(const description *described, size n, size batch, size for_gradients, vec *memory, const float *x,
                   float *output) {
    stage stages[n], *last = stages + n;
    lay_out(stages, described, n, batch, for_gradients, memory);
    chain c = {batch, for_gradients, x, output};
    for (stage *first = stages, *end; first < last; first = end) {
        for (end = first; end < last && (end == first || !end->is.batch_statistics); end++) {
            if (end->is.kind == OUTPUT) continue;
            pack(end->biases, 1, end->is.bias, end->is.maps, 1, 1, 1);
            (end->is.kind == MIX ? mix_prepare : end->is.kind == FILTER ? filter_prepare : activate_prepare)(end);
        }
        run_stretch(&c, first, end, end < last ? end : 0, 0);
    }
}

/* `memory` is as the forward pass left it, and stays good for another backward pass. */
void chain_backward(const description *described, size n, size batch, vec *memory, const float *x, float *grad) {
    stage stages[n], *last = stages + n;
    lay_out(stages, described, n, batch, 1, memory);
    chain c = {batch, 1, x, grad};
    for (stage *s = stages; s < last; s++) {
        if (s->is.kind != OUTPUT) clear(s->grad_weights, n_weights(s)), clear(s->grad_biases, s->groups);
        if (s->is.kind == MIX) mix_prepare_backward(s);
    }
    /* Here a norm belongs to the stretch before it. */
    for (stage *end = last, *first; end > stages; end = first) {
        for (first = end - 1; first > stages && !first[-1].is.batch_statistics;) first--;
        run_stretch(&c, first, end, first > stages ? first - 1 : 0, 1);
    }
    for (stage *s = stages; s < last; s++) {
        if (s->is.kind == OUTPUT) continue;
        unpack(s->is.grad_bias, s->grad_biases, 1, s->is.maps, 1);
        (s->is.kind == MIX ? mix_finish : s->is.kind == FILTER ? filter_finish : activate_finish)(s);
    }
}
