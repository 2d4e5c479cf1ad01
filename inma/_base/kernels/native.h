/* The filters' innermost loops; native.py says what they do.

   A wheel cannot assume the processor that it will run on, so on x86 this file includes itself
   to compile the loops for each width of vector, and the choice is made when they run. */

#ifndef NAME
#include <stdint.h>

#define DOUBLES(view) ((double *)(view).data)
#define INTS(view) ((int64_t *)(view).data)
#if defined(__GNUC__)
#define INLINE TARGET static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif
#define LESSER(a, b) ((a) < (b) ? (a) : (b))

/* A vector holds the numbers of several parameter points. Run `call` for up to 32 points at a
   time: a constant width lets sums stay in registers. */
#define VECTORS(points) ((points) * (int)sizeof(double) / (int)sizeof(NAME(Vector)))
#define CASE(points, call) case points: { const int width = VECTORS(points); call; } break;
#define IN_BLOCKS(call)                                                 \
    for (int64_t first = 0; first < points; first += 32)                \
        switch (LESSER(points - first, 32)) {                           \
            CASE(4, call) CASE(8, call) CASE(12, call) CASE(16, call)   \
            CASE(20, call) CASE(24, call) CASE(28, call) CASE(32, call) \
        }
#define EACH for (int v = 0; v < width; v++)
#define EACH_LAYER for (int h = 0; h < height; h++)
#define REGISTERS (BYTES == 64 ? 16 : 8) /* half of them, for sums */
#define AT(pointer) ((NAME(Vector) *)(pointer))[v]

/* Go through the rows of a nest, with i, j and k at the first of each row's cells. */
#define EACH_ROW(...)                                                                   \
    const int64_t di = nest[6], dj = nest[7], dk = nest[8];                             \
    for (int64_t row = nest[9]; row < nest[10]; row++) {                                \
        const int64_t skip = -LESSER(nest[11] - row, nest[12]);                         \
        int64_t cells = LESSER(LESSER(nest[13] - row, nest[14]), nest[15] + row) + 1 - skip; \
        double *i = out + nest[0] + row * nest[3] + skip * di;                          \
        const double *j = left + nest[1] + row * nest[4] + skip * dj;                   \
        const double *k = right + nest[2] + row * nest[5] + skip * dk;                  \
        __VA_ARGS__                                                                     \
    }

#define NAME(name) inma_single_##name
#define TARGET
#define BYTES 8
#include "native.h"
#define NAME(name) inma_plain_##name
#define TARGET
#define BYTES 16
#include "native.h"
#if defined(__GNUC__) && defined(__x86_64__)
#define NAME(name) inma_avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#define BYTES 32
#include "native.h"
#define NAME(name) inma_avx512_##name
#define TARGET __attribute__((target("avx512f")))
#define BYTES 64
#include "native.h"
#define BEST(name, points)                                                                \
    ((points) % 8 == 0 && __builtin_cpu_supports("avx512f")            ? inma_avx512_##name \
     : __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? inma_avx2_##name   \
                                                                       : inma_plain_##name)
#else
#define BEST(name, points) inma_plain_##name
#endif

#define INMA_MULTIPLY_ADD(out, left, right, nest, points) \
    BEST(products, points)(DOUBLES(out), DOUBLES(left), DOUBLES(right), INTS(nest), points)
#define INMA_WEIGHTED_PRODUCTS(state, at, old, ratios, places, arrays, chosen, shares, total, n) \
    BEST(mean, (state).shape[1])(DOUBLES(state) + (at) * (state).shape[1], DOUBLES(state) + (old) * (state).shape[1], DOUBLES(ratios), \
       (int32_t *)(places).data, (places).shape[1], arrays, INTS(chosen), DOUBLES(shares), total, n, (state).shape[1])
#define INMA_EXPONENTIALS(out, logs, n) BEST(exponentials, 8)(DOUBLES(out), DOUBLES(logs), n)

#undef AT
#undef CASE
#undef EACH
#undef INLINE

#else /* the loops, for vectors of BYTES bytes */

#if defined(__GNUC__) && BYTES > 8
typedef double NAME(Vector) __attribute__((vector_size(BYTES), aligned(8)));
#else
typedef double NAME(Vector);
#endif

/* Sum the rows of `height` layers side by side, so that they share each load from `right`. */
INLINE void NAME(layers)(double *out, const double *left, const double *right, const int64_t *nest,
                         const int width, const int height) {
    NAME(Vector) held[8][VECTORS(32)], other[VECTORS(32)], zero = {0};
    const int64_t up_i = nest[17], up_j = nest[18], narrow = width * height < 4 && height == 1;
    EACH_ROW(
        EACH_LAYER EACH held[h][v] = AT(i + h * up_i), other[v] = zero;
        /* A narrow sum would wait on its own last term, so it is taken in two halves. */
        for (; narrow && cells > 1; cells -= 2, j += 2 * dj, k += 2 * dk)
            EACH held[0][v] += AT(j) * AT(k), other[v] += AT(j + dj) * AT(k + dk);
        for (; cells > 0; cells--, j += dj, k += dk)
            EACH EACH_LAYER held[h][v] += AT(j + h * up_j) * AT(k);
        EACH_LAYER EACH AT(i + h * up_i) = narrow ? held[h][v] + other[v] : held[h][v];
    )
}

INLINE void NAME(products_block)(double *out, const double *left, const double *right,
                                 const int64_t *nest, const int width) {
    for (int64_t layer = 0, height; layer < nest[16]; layer += height) {
        const int64_t room = LESSER(nest[16] - layer, REGISTERS / width);
        height = nest[6] != 0 || room < 2 ? 1 : room < 4 ? 2 : room < 8 ? 4 : 8;
        if (nest[6] != 0) {
            EACH_ROW(for (; cells > 0; cells--, i += di, j += dj, k += dk)
                         EACH AT(i) += AT(j) * AT(k);)
        } else if (height == 8) NAME(layers)(out, left, right, nest, width, 8);
        else if (height == 4) NAME(layers)(out, left, right, nest, width, 4);
        else if (height == 2) NAME(layers)(out, left, right, nest, width, 2);
        else NAME(layers)(out, left, right, nest, width, 1);
        out += height * nest[17], left += height * nest[18];
    }
}

TARGET static inline void NAME(products)(double *out, const double *left, const double *right,
                                         const int64_t *nest, int64_t points) {
    if (points == 1 && nest[16] > 1) {
        inma_single_products_block(out, left, right, nest, 1);
    } else if (points == 1) {
        EACH_ROW(
            if (cells <= 0 || (dj == 0 && *j == 0)) continue;
            for (; cells > 0; cells--, i += di, j += dj, k += dk) *i += *j * *k;
        )
    } else {
        IN_BLOCKS(NAME(products_block)(out + first, left + first, right + first, nest, width))
    }
}

INLINE void NAME(mean_block)(double *out, const double *state, const double *ratios, const int32_t *places, int64_t row, int64_t arrays,
                             const int64_t *chosen, const double *shares, double total, int64_t terms, int64_t points, const int width) {
    NAME(Vector) held[VECTORS(32)], term[VECTORS(32)], zero = {0};
    EACH held[v] = zero;
    for (int64_t m = 0; m < terms; m++) {
        const int32_t *place = places + chosen[m];
        EACH term[v] = AT(state + place[0] * points) * shares[m];
        for (int64_t a = 1; a < arrays; a++) EACH term[v] *= AT(ratios + place[a * row] * points);
        EACH held[v] += term[v];
    }
    EACH AT(out) = held[v] * (1 / total);
}

TARGET static inline void NAME(mean)(double *out, const double *state, const double *ratios, const int32_t *places, int64_t row, int64_t arrays,
                             const int64_t *chosen, const double *shares, double total, int64_t terms, int64_t points) {
    IN_BLOCKS(NAME(mean_block)(out + first, state + first, ratios + first, places, row, arrays, chosen, shares, total, terms, points, width))
}

TARGET static inline void NAME(exponentials)(double *out, const double *logs, int64_t n) {
    for (int v = 0; v < VECTORS(n + 7); v++) {
        const NAME(Vector) x = AT(logs) / 128;
        NAME(Vector) y = x * (1.0 / 39916800) + 1.0 / 3628800;
        y = 1.0 / 5040 + x * (1.0 / 40320 + x * (1.0 / 362880 + x * y));
        y = 1.0 / 6 + x * (1.0 / 24 + x * (1.0 / 120 + x * (1.0 / 720 + x * y)));
        y = 1 + x * (1 + x * (0.5 + x * y));
        for (int squarings = 0; squarings < 7; squarings++) y *= y;
        AT(out) = y;
    }
}

#undef BYTES
#undef TARGET
#undef NAME
#endif
