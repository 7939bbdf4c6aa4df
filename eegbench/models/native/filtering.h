/* The stage that gives each map its own kernel. It turns its source's values into spectra, in place, and stages with
 * the same source share them. */
#pragma once
#include "fourier.h"
#include "stage.h"

/* Tap l stands at l - left, and so the first taps wrap around. `extra` holds the taps. */
INLINE size place_of_tap(const stage *s, size l) { return l - s->is.left + (l < s->is.left) * s->is.room; }
INLINE float factor_of_tap(const stage *s, size l) { return (l < s->is.left ? -2.0f : 2.0f) / (float)s->is.room; }

static void filter_prepare(stage *s) {
    size length = s->is.length, room = s->is.room;
    pack(s->extra, length, s->is.weight, s->is.maps, length, length, 1);
    clear(s->weights, s->groups * room);
    for (size g = 0; g < s->groups; g++) {
        vec *response = s->weights + g * room;
        for (size l = 0; l < length; l++) response[place_of_tap(s, l)] = s->extra[g * length + l] * factor_of_tap(s, l);
        transform(response, room / 2, s->is.twiddles);
    }
}

static void pad_and_transform(const stage *s, vec *x, size times) {
    clear(x + times, s->is.room - times);
    transform(x, s->is.room / 2, s->is.twiddles);
}

static void filter_forward(stage *s, size trial, size g) {
    vec *spectrum = value_of(s->source, trial, g), *out = value_of(s, trial, g);
    vec *response = s->weights + g * s->is.room;
    size n = s->is.room / 2, times = s->is.times;
    if (s->is_first_reader) pad_and_transform(s, spectrum, s->source->is.times);
    for (size k = 0; k < n; k++) put(out, n, k, by_conjugate(at(spectrum, n, k), at(response, n, k)));
    transform_back(out, n, s->is.twiddles);
    vec bias = s->biases[g];
    for (size t = 0; s->is.bias && t < times; t++) out[t] += bias;
}

static void filter_gradients(stage *s, size trial, size g) {
    vec *grad = grad_of(s, trial, g), *spectrum = value_of(s->source, trial, g);
    vec *earlier = grad_of(s->source, trial, g);
    vec *response = s->weights + g * s->is.room, *sums = s->grad_weights + g * s->is.room;
    size n = s->is.room / 2;
    if (s->is.bias) s->grad_biases[g] += total(grad, s->is.times);
    pad_and_transform(s, grad, s->is.times);
    for (size k = 0; k < n; k++)
        put(sums, n, k, plus(at(sums, n, k), by_conjugate(at(spectrum, n, k), at(grad, n, k))));
    if (s->is_last_reader)
        for (size k = 0; k < n; k++) put(earlier, n, k, product(at(grad, n, k), at(response, n, k)));
    else
        for (size k = 0; k < n; k++)
            put(earlier, n, k, plus(at(earlier, n, k), product(at(grad, n, k), at(response, n, k))));
    if (s->is_first_reader) transform_back(earlier, n, s->is.twiddles);
}

static void filter_finish(stage *s) {
    size length = s->is.length;
    for (size g = 0; g < s->groups; g++) {
        vec *sums = s->grad_weights + g * s->is.room;
        transform_back(sums, s->is.room / 2, s->is.twiddles);
        for (size l = 0; l < length; l++) s->extra[g * length + l] = sums[place_of_tap(s, l)] * factor_of_tap(s, l);
    }
    unpack(s->is.grad_weight, s->extra, length, s->is.maps, length);
}
