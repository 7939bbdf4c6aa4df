/* A fast Fourier transform of real signals, one in each lane, for convolution.
 *
 * 2n real samples are a polynomial modulo X^2n + 1. With one half as the real part and the other as the imaginary
 * one, that is a complex polynomial modulo X^n - i. Each pass splits a modulus X^n - w^r into r factors, until only the
 * values at the roots are left. So it runs in place, with one twiddle factor a block and no sorting. A product of two
 * spectra is their convolution, in which what wraps around changes its sign.
 */
#pragma once
#include "vectors.h"

typedef struct { vec re, im; } pair;

INLINE pair plus(pair a, pair b) { return (pair){a.re + b.re, a.im + b.im}; }
INLINE pair minus(pair a, pair b) { return (pair){a.re - b.re, a.im - b.im}; }
INLINE pair scaled(pair a, float factor) { return (pair){a.re * factor, a.im * factor}; }
INLINE pair product(pair a, pair b) { return (pair){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE pair by_conjugate(pair a, pair b) { return (pair){a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im}; }

INLINE pair at(const vec *spectrum, size n, size k) { return (pair){spectrum[k], spectrum[n + k]}; }
INLINE void put(vec *spectrum, size n, size k, pair value) { spectrum[k] = value.re, spectrum[n + k] = value.im; }

/* a + ib and a - ib; the inverse transform has them the other way round. */
INLINE void with_turned(pair *up, pair *down, pair a, pair b, int inverse) {
    *(inverse ? down : up) = (pair){a.re - b.im, a.im + b.re};
    *(inverse ? up : down) = (pair){a.re + b.im, a.im - b.re};
}

INLINE void small_transform(pair *x, int radix, int inverse) {
    pair first = x[0];
    if (radix == 2) {
        x[0] = plus(first, x[1]), x[1] = minus(first, x[1]);
    } else if (radix == 3) {
        pair sum = plus(x[1], x[2]), gap = minus(x[1], x[2]);
        x[0] = plus(first, sum);
        with_turned(x + 1, x + 2, minus(first, scaled(sum, 0.5f)), scaled(gap, 0.866025404f), inverse);
    } else if (radix == 4) {
        pair even = plus(first, x[2]), odd = plus(x[1], x[3]);
        with_turned(x + 1, x + 3, minus(first, x[2]), minus(x[1], x[3]), inverse);
        x[0] = plus(even, odd), x[2] = minus(even, odd);
    } else {
        const float cos1 = 0.309016994f, cos2 = -0.809016994f, sin1 = 0.951056516f, sin2 = 0.587785252f;
        pair sum1 = plus(x[1], x[4]), gap1 = minus(x[1], x[4]), sum2 = plus(x[2], x[3]), gap2 = minus(x[2], x[3]);
        x[0] = plus(first, plus(sum1, sum2));
        with_turned(x + 1, x + 4, plus(plus(first, scaled(sum1, cos1)), scaled(sum2, cos2)),
                    plus(scaled(gap1, sin1), scaled(gap2, sin2)), inverse);
        with_turned(x + 2, x + 3, plus(plus(first, scaled(sum1, cos2)), scaled(sum2, cos1)),
                    minus(scaled(gap1, sin2), scaled(gap2, sin1)), inverse);
    }
}

/* Splits each block of `radix` parts, which are `part` long. */
INLINE void pass(vec *x, size n, size part, const float *twiddles, int radix, int inverse) {
    for (const vec *end = x + n; x < end; x += radix * part, twiddles += 2 * (radix - 1)) {
        pair turns[5];
        UNROLLED(j, radix - 1) turns[j + 1] = (pair){twiddles[2 * j] - ZERO, twiddles[2 * j + 1] - ZERO};
        for (vec *own = x; own < x + part; own++) {
            pair values[5];
            UNROLLED(j, radix) values[j] = at(own, n, j * part);
            UNROLLED(j, radix) if (j && !inverse) values[j] = product(values[j], turns[j]);
            small_transform(values, radix, inverse);
            UNROLLED(j, radix) put(own, n, j * part, j && inverse ? by_conjugate(values[j], turns[j]) : values[j]);
        }
    }
}

/* Into how many parts a block of this length is split. */
size radix_of(size length) { return length % 5 == 0 ? 5 : length % 3 == 0 ? 3 : __builtin_ctzll(length) % 2 ? 2 : 4; }

#define PASS(inverse) \
    switch (radix) { \
    case 2: pass(x, n, length / 2, twiddles, 2, inverse); break; \
    case 3: pass(x, n, length / 3, twiddles, 3, inverse); break; \
    case 4: pass(x, n, length / 4, twiddles, 4, inverse); break; \
    default: pass(x, n, length / 5, twiddles, 5, inverse); \
    }

/* `twiddles` has, for each pass and each of its blocks, w to w^(radix - 1) as complex numbers. */
static void transform(vec *x, size n, const float *twiddles) {
    for (size length = n, radix; length > 1; twiddles += 2 * (radix - 1) * (n / length), length /= radix) {
        radix = radix_of(length);
        PASS(0)
    }
}

static void join_blocks(vec *x, size n, size length, const float *twiddles) {
    size radix = radix_of(length);
    if (length > radix) join_blocks(x, n, length / radix, twiddles + 2 * (radix - 1) * (n / length));
    PASS(1)
}

/* Gives n times the signal. */
static void transform_back(vec *x, size n, const float *twiddles) { join_blocks(x, n, n, twiddles); }
