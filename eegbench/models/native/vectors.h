/* Vectors as wide as the processor has them, and functions of their lanes. */
#pragma once
#include <string.h>

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int mask __attribute__((vector_size(4 * LANES), aligned(4)));
typedef unsigned bits __attribute__((vector_size(4 * LANES), aligned(4)));
typedef long long size;
static const vec ZERO = {0};

/* GCC would load a vector again at each use, and carry samples from one turn of a loop to the next in memory. */
#if defined(__x86_64__)
#define KEEP_IN_REGISTER(v) __asm__("" : "+v"(v))
#else
#define KEEP_IN_REGISTER(v)
#endif
#define READ_ANEW(pointer) __asm__("" : "+r"(pointer))

INLINE vec only(mask where, vec x) { return (vec)(where & (mask)x); }

INLINE float sum_of_lanes(vec values) {
    typedef float quarter __attribute__((vector_size(16)));
    quarter parts[LANES / 4];
    memcpy(parts, &values, sizeof values);
    UNROLLED(i, LANES / 4 - 1) parts[0] += parts[i + 1];
    return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
}

/* exp(min(x, 0)), as 2^n times a polynomial; the error is under 3e-7. */
INLINE vec exp_of_negative(vec x) {
    const float rounder = 12582912.0f; /* adding 1.5 * 2^23 leaves the nearest integer in the low bits */
    mask underflows = x < -60.0f;
    x = only(x < 0.0f, x);
    vec shifted = x * 1.44269504f + rounder, r = x * 1.44269504f - (shifted - rounder);
    vec p = 1.0f + r * (0.69314698f + r * (0.24022242f + r * (0.05550734f + r * (0.00967151f + r * 0.00132647f))));
    return only(~underflows, (vec)((bits)p + ((bits)shifted << 23)));
}

/* ELU, given its slope. NaN stays NaN, so that a diverged fit is seen. */
INLINE vec elu(vec x, vec slope) { return only(~(x < 0.0f), x) + (slope - 1.0f); }

#define ALL_DROPPED (1 << 24)

/* For the LANES values from number `first` on: zero in `dropped` of ALL_DROPPED cases, else what keeps the mean. It is
 * a hash of the seed and the number, so no mask is stored, and the width of the vectors decides nothing. */
INLINE vec dropout_factor(size seed, size first, size dropped) {
    bits h;
    UNROLLED(lane, LANES) h[lane] = 0x9e3779b9u * (unsigned)lane;
    h += (unsigned)seed + 0x9e3779b9u * (unsigned)first;
    h = (h ^ h >> 16) * 0x85ebca6bu;
    h = (h ^ h >> 13) * 0xc2b2ae35u;
    return only((mask)(h >> 8) >= (int)dropped, ZERO + (float)ALL_DROPPED / (float)(ALL_DROPPED - dropped));
}
