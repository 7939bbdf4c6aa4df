/* Arithmetic on a network's weights. There is little of it, but in torch it takes a hundred calls a step. */
#include <math.h>

#include "vectors.h"

#define PI 3.14159265358979323846
#define AT_LEAST(x, limit) ((x) < (limit) ? (limit) : (x)) /* NaN stays NaN */
#define AT_MOST(x, limit) ((x) > (limit) ? (limit) : (x))

/* A pass band within its bounds, and how far each edge follows each cut-off; at a tie as torch has it. */
typedef struct { float edges[2], low_by_low, high_by_low, high_by_high; } band;

static band bounded(const float *cutoffs, double lowest, double highest, double narrowest) {
    float bottom = (float)lowest, top = (float)highest, last = (float)(highest - narrowest);
    float low = AT_MOST(AT_LEAST(cutoffs[0], bottom), last), nearest = low + (float)narrowest;
    float high = AT_LEAST(cutoffs[1], nearest), own = cutoffs[1] > nearest ? 1 : cutoffs[1] == nearest ? 0.5f : 0;
    float low_is_free = bottom <= cutoffs[0] && cutoffs[0] <= last, high_is_free = high <= top;
    return (band){{low, AT_MOST(high, top)}, low_is_free, high_is_free * (1 - own) * low_is_free, high_is_free * own};
}

void bound_cutoffs(float *cutoffs, size n, double lowest, double highest, double narrowest) {
    for (size k = 0; k < n; k++) {
        band own = bounded(cutoffs + 2 * k, lowest, highest, narrowest);
        memcpy(cutoffs + 2 * k, own.edges, sizeof own.edges);
    }
}

/* `slopes` (n, 2, length) gets each kernel's derivatives by its two cut-offs. */
void sinc_kernels(const float *cutoffs, const float *window, float *kernels, float *slopes, size n, size length,
                  double lowest, double highest, double narrowest) {
    for (size k = 0; k < n; k++, kernels += length, slopes += 2 * length) {
        band own = bounded(cutoffs + 2 * k, lowest, highest, narrowest);
        double tap = length % 2 ? 0 : 0.5, sine[2], cosine[2], turn_sine[2], turn_cosine[2];
        UNROLLED(i, 2) {
            double angle = 2 * PI * own.edges[i];
            sine[i] = sin(angle * tap), cosine[i] = cos(angle * tap);
            turn_sine[i] = sin(angle), turn_cosine[i] = cos(angle);
        }
        for (size t = length / 2; t < length; t++, tap++) { /* from the centre outwards */
            double value = tap ? (sine[1] - sine[0]) / (PI * tap) : 2.0 * (own.edges[1] - own.edges[0]);
            UNROLLED(side, 2) {
                size at = side ? t : length - 1 - t;
                kernels[at] = value * window[at];
                slopes[at] = 2 * window[at] * (own.high_by_low * cosine[1] - own.low_by_low * cosine[0]);
                slopes[length + at] = 2 * window[at] * own.high_by_high * cosine[1];
            }
            UNROLLED(i, 2) {
                double turned = sine[i] * turn_cosine[i] + cosine[i] * turn_sine[i];
                cosine[i] = cosine[i] * turn_cosine[i] - sine[i] * turn_sine[i], sine[i] = turned;
            }
        }
    }
}

static double dot(const float *a, const float *b, size count) {
    double sums[4] = {0};
    size i = 0;
    for (; i + 4 <= count; i += 4) UNROLLED(j, 4) sums[j] += (double)a[i + j] * b[i + j];
    for (; i < count; i++) sums[0] += (double)a[i] * b[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static float sum_of(const float *x, size count) {
    double sum = 0;
    for (size i = 0; i < count; i++) sum += x[i];
    return sum;
}

void sinc_kernels_backward(const float *slopes, const float *grad, float *grad_cutoffs, size n, size length) {
    for (size i = 0; i < 2 * n; i++) grad_cutoffs[i] = dot(slopes + i * length, grad + i / 2 * length, length);
}

/* The mean and variance of each kernel's output, from the windows' `moments` (length + 1, length). `slopes` gets half
 * the variance's gradient. */
void kernel_statistics(const float *kernels, const double *moments, float *mean, float *variance, float *slopes, size n,
                       size length) {
    const double *means = moments + length * length;
    for (size k = 0; k < n; k++, kernels += length, slopes += length) {
        double product[length], level = 0, spread = 0;
        for (size j = 0; j < length; j++) level += kernels[j] * means[j];
        for (size j = 0; j < length; j++) product[j] = -level * means[j];
        for (size i = 0; i < length; i++)
            for (size j = 0; j < length; j++) product[j] += kernels[i] * moments[i * length + j];
        for (size j = 0; j < length; j++) spread += kernels[j] * product[j];
        for (size j = 0; j < length; j++) slopes[j] = spread < 0 ? 0 : product[j];
        mean[k] = level, variance[k] = AT_LEAST(spread, 0);
    }
}

/* A norm between temporal and spatial filters, as the `taps` and the `shifts` of the n × depth mixes. */
void fold_norm(const float *kernels, const float *weight, const float *bias, const float *spatial, const float *mean,
               const float *variance, size n, size length, size depth, size chans, double epsilon, float *taps,
               float *shifts) {
    for (size m = 0; m < n * depth; m++) {
        size k = m / depth;
        float scale = weight[k] / sqrt(variance[k] + epsilon);
        for (size j = 0; j < length; j++) taps[m * length + j] = scale * kernels[k * length + j];
        shifts[m] = (bias[k] - scale * mean[k]) * sum_of(spatial + m * chans, chans);
    }
}

/* `moments` and `slopes` are null where the statistics are not the batch's. */
void fold_norm_backward(const float *kernels, const float *weight, const float *bias, const float *spatial,
                        const float *mean, const float *variance, size n, size length, size depth, size chans,
                        double epsilon, const double *moments, const float *slopes, const float *grad_taps,
                        const float *grad_shifts, float *grad_kernels, float *grad_weight, float *grad_bias,
                        float *grad_spatial) {
    for (size k = 0; k < n; k++) {
        double inverse = 1 / sqrt(variance[k] + epsilon), scale = weight[k] * inverse, of_shift = 0, of_scale = 0;
        float *out = grad_kernels + k * length;
        memset(out, 0, length * sizeof(float));
        for (size m = k * depth; m < (k + 1) * depth; m++) {
            of_shift += grad_shifts[m] * sum_of(spatial + m * chans, chans);
            of_scale += dot(grad_taps + m * length, kernels + k * length, length);
            for (size j = 0; j < length; j++) out[j] += (float)scale * grad_taps[m * length + j];
            for (size c = 0; c < chans; c++) grad_spatial[m * chans + c] = grad_shifts[m] * (bias[k] - scale * mean[k]);
        }
        of_scale -= of_shift * mean[k];
        grad_weight[k] = of_scale * inverse, grad_bias[k] = of_shift;
        double of_mean = -of_shift * scale, of_spread = -of_scale * scale * inverse * inverse;
        for (size j = 0; moments && j < length; j++)
            out[j] += of_mean * moments[length * length + j] + of_spread * slopes[k * length + j];
    }
}

void limit_norms(float *rows, size n, size length, double limit) {
    for (float *row = rows; row < rows + n * length; row += length) {
        float factor = limit / sqrt(dot(row, row, length));
        for (size j = 0; !(factor >= 1) && j < length; j++) row[j] *= factor;
    }
}

void track_statistics(float *running_mean, float *running_variance, const float *mean, const float *variance, size n,
                      double momentum, double correction) {
    for (size k = 0; k < n; k++) {
        running_mean[k] += momentum * (mean[k] - running_mean[k]);
        running_variance[k] += momentum * (correction * variance[k] - running_variance[k]);
    }
}

/* With torch's default constants. */
void adamw(float *restrict weights, const float *restrict grad, float *restrict means, float *restrict squares,
           float *n_steps, size count, double rate, double decay) {
    *n_steps += 1;
    float kept = 1 - rate * decay, step = rate / (1 - pow(0.9, *n_steps)), grown = 1 / sqrt(1 - pow(0.999, *n_steps));
    for (size i = 0; i < count; i++) {
        means[i] += 0.1f * (grad[i] - means[i]), squares[i] += 0.001f * (grad[i] * grad[i] - squares[i]);
        weights[i] = kept * weights[i] - step * means[i] / (__builtin_sqrtf(squares[i]) * grown + 1e-8f);
    }
}
