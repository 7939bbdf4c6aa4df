/* Inverses of many small covariance matrices. LAPACK takes one at a time; here each vector lane holds another. */
#include <math.h>
#include <stdint.h>

#define SIDE_BY_SIDE 8
#define EACH_LANE for (int lane = 0; lane < SIDE_BY_SIDE; lane++)
typedef long long count;
typedef double pack __attribute__((vector_size(8 * SIDE_BY_SIDE)));

/* The caller gives room for one pack more than is used. */
static pack *aligned(double *room) { return (pack *)(((uintptr_t)room / sizeof(pack) + 1) * sizeof(pack)); }

/* out[r] is the inner product of `shared` with row r, for `n_rows` rows that lie `stride` apart. */
static inline void products(const pack *shared, const pack *rows, count stride, count n_rows, count length, pack *out) {
    count r = 0;
    for (; r + 4 <= n_rows; r += 4, rows += 4 * stride) {
        pack a = {0}, b = {0}, c = {0}, d = {0};
        for (count k = 0; k < length; k++) {
            a += shared[k] * rows[k], b += shared[k] * rows[stride + k];
            c += shared[k] * rows[2 * stride + k], d += shared[k] * rows[3 * stride + k];
        }
        out[r] = a, out[r + 1] = b, out[r + 2] = c, out[r + 3] = d;
    }
    for (; r < n_rows; r++, rows += stride) {
        pack a = {0};
        for (count k = 0; k < length; k++) a += shared[k] * rows[k];
        out[r] = a;
    }
}

/* The lower triangle of m (n, n) becomes that of its inverse. `upper` (n, n) is zero under its diagonal. */
static void invert(pack *m, pack *upper, pack *sums, count n) {
    for (count j = 0; j < n; j++) { /* the Cholesky factor, with the reciprocals of its diagonal in `upper` */
        products(m + j * n, m + j * n, n, n - j, j, sums);
        pack pivot = m[j * n + j] - sums[0];
        EACH_LANE pivot[lane] = sqrt(pivot[lane]);
        pack scale = upper[j * n + j] = 1 / pivot;
        for (count i = j + 1; i < n; i++) m[i * n + j] = (m[i * n + j] - sums[i - j]) * scale;
    }
    for (count i = 1; i < n; i++) { /* the factor's inverse, transposed */
        for (count j = 0; j < i; j += 4)
            products(m + i * n + j, upper + j * n + j, n, i - j < 4 ? i - j : 4, i - j, sums + j);
        for (count j = 0; j < i; j++) upper[j * n + i] = -sums[j] * upper[i * n + i];
    }
    for (count i = 0; i < n; i++) products(upper + i * n + i, upper + i, n, i + 1, n - i, m + i * n);
}

/* 2 I - 4 (M + I)^-1 of each of the matrices (n_matrices, n, n). `room` is 2 n n + n packs of zeros. */
void bounded_logs(const double *matrices, double *out, double *room, count n_matrices, count n) {
    pack *m = aligned(room), *upper = m + n * n, *sums = upper + n * n;
    for (count first = 0; first < n_matrices; first += SIDE_BY_SIDE) {
        count at[SIDE_BY_SIDE]; /* spare lanes repeat the last matrix */
        EACH_LANE at[lane] = (first + lane < n_matrices ? first + lane : n_matrices - 1) * n * n;
        for (count i = 0; i < n; i++) {
            for (count j = 0; j <= i; j++) EACH_LANE m[i * n + j][lane] = matrices[at[lane] + i * n + j];
            m[i * n + i] += 1;
        }
        invert(m, upper, sums, n);
        for (count i = 0; i < n; i++) {
            for (count j = 0; j <= i; j++) m[j * n + i] = m[i * n + j] = -4 * m[i * n + j];
            m[i * n + i] += 2;
        }
        for (count i = 0; i < n; i++)
            EACH_LANE for (count j = 0; j < n; j++) out[at[lane] + i * n + j] = m[i * n + j][lane];
    }
}

/* Adds to out (n_windows, n_outputs) the inner products of `weights` (n_views, n_outputs, n, n) with the inverse of
 * each view's shrunk covariance plus its `typical` (n_views, n, n). The `signals` (n_windows, n, length) are cut at the
 * `edges`, and a view reaches from one edge to another, as `spans` (n_views, 2) numbers them.
 * `room` is 2 n n + n + n length + n_edges n (n + 1) / 2 packs of zeros. */
void read_inverses(const float *signals, const count *edges, const count *spans, const double *typical,
                   const double *weights, const double *shrinkage, double *out, double *room, count n_windows, count n,
                   count length, count n_edges, count n_views, count n_outputs) {
    pack *m = aligned(room), *upper = m + n * n, *sums = upper + n * n, *z = sums + n, *parts = z + n * length;
    count triangle = n * (n + 1) / 2;
    for (count first = 0; first < n_windows; first += SIDE_BY_SIDE) {
        count at[SIDE_BY_SIDE];
        EACH_LANE at[lane] = (first + lane < n_windows ? first + lane : n_windows - 1) * n * length;
        for (count part = 0; part + 1 < n_edges; part++) { /* views overlap, and share these products */
            count start = edges[part], width = edges[part + 1] - start;
            for (count i = 0; i < n; i++) {
                for (count k = 0; k < width; k++) {
                    pack sample;
                    EACH_LANE sample[lane] = signals[at[lane] + i * length + start + k];
                    z[i * width + k] = sample;
                }
                products(z + i * width, z, width, i + 1, width, parts + part * triangle + i * (i + 1) / 2);
            }
        }
        for (count view = 0; view < n_views; view++) {
            pack trace = {0};
            for (count i = 0; i < n; i++) {
                for (count j = 0; j <= i; j++) m[i * n + j] = (pack){0} + typical[(view * n + i) * n + j];
                for (count part = spans[2 * view]; part < spans[2 * view + 1]; part++) {
                    const pack *row = parts + part * triangle + i * (i + 1) / 2;
                    for (count j = 0; j <= i; j++) m[i * n + j] += row[j];
                    trace += row[i];
                }
            }
            for (count i = 0; i < n; i++) m[i * n + i] += *shrinkage / n * trace + 1e-30;
            invert(m, upper, sums, n);
            for (count output = 0; output < n_outputs; output++) {
                const double *w = weights + (view * n_outputs + output) * n * n;
                pack total = {0};
                for (count i = 0; i < n; i++) {
                    pack row = {0};
                    for (count j = 0; j < i; j++) row += w[i * n + j] * m[i * n + j];
                    total += 2 * row + w[i * n + i] * m[i * n + i];
                }
                EACH_LANE if (first + lane < n_windows) out[(first + lane) * n_outputs + output] += total[lane];
            }
        }
    }
}
