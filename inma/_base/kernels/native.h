/* The three innermost loops. In Cython alone, which cannot choose its instructions when it runs,
   full sums take 2 to 10 times as long, and a lattice of a pair about 1.3 times.

   native.py says what each does, and runs in their place where there is no compiler.

   A wheel cannot assume the processor that it will run on. So vector_loops.h is compiled once for
   each width of vector, and the macros at the end choose the widest that the processor has. */

#include <stdint.h>

/* The loops of multiply_add; see native.py. */
typedef struct {
    int64_t out, left, right;
    int64_t out_by_layer, left_by_layer;
    int64_t out_by_row, left_by_row, right_by_row;
    int64_t out_by_cell, left_by_cell, right_by_cell;
    int64_t layers, first_row, stop_row;
    int64_t first_cell, first_cell_rising;
    int64_t last_cell, last_cell_rising, last_cell_falling;
} Nest;

/* The terms of weighted_mean. Term m uses the rows places[array * stride + chosen[m]]. */
typedef struct {
    const int32_t *places;
    const int64_t *chosen;
    const double *shares;
    int64_t stride, arrays, number;
} Terms;

#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

/* A vector holds the numbers of several parameter points. This runs `call` on up to 32 points at a
   time, from the `first` on. It knows their `width` in vectors as a constant, so that the compiler
   can keep their sums in registers. */
#define VECTORS(points) ((points) * (int)sizeof(double) / BYTES)
#define WITH_WIDTH(points, call) case points: { const int width = VECTORS(points); call; } break;
#define IN_BLOCKS_OF_POINTS(call)                                                       \
    for (int64_t first = 0; first < points; first += 32)                                \
        switch (LESSER(points - first, 32)) {                                           \
            WITH_WIDTH(4, call) WITH_WIDTH(8, call) WITH_WIDTH(12, call)                \
            WITH_WIDTH(16, call) WITH_WIDTH(20, call) WITH_WIDTH(24, call)              \
            WITH_WIDTH(28, call) WITH_WIDTH(32, call)                                   \
        }

#define NAME(name) inma_single_##name
#define TARGET
#define BYTES 8
#include "vector_loops.h"

#define NAME(name) inma_plain_##name
#define TARGET
#if defined(__GNUC__)
#define BYTES 16
#else
#define BYTES 8
#endif
#include "vector_loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define NAME(name) inma_avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#define BYTES 32
#include "vector_loops.h"

#define NAME(name) inma_avx512_##name
#define TARGET __attribute__((target("avx512f")))
#define BYTES 64
#include "vector_loops.h"

#define WIDEST(name, points)                                                                \
    ((points) % 8 == 0 && __builtin_cpu_supports("avx512f")            ? inma_avx512_##name \
     : __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? inma_avx2_##name   \
                                                                       : inma_plain_##name)
#else
#define WIDEST(name, points) inma_plain_##name
#endif

/* The functions as native.pxd declares them, on Cython's views of arrays. */
#define DOUBLES(view) ((double *)(view).data)
#define ROW(view, row) (DOUBLES(view) + (row) * (view).shape[1])

#define INMA_MULTIPLY_ADD(out, left, right, nest, points) \
    WIDEST(multiply_add, points)(DOUBLES(out), DOUBLES(left), DOUBLES(right), &(nest), points)

#define INMA_WEIGHTED_MEAN(states, goal, base, ratios, places, arrays, chosen, shares, n)   \
    WIDEST(weighted_mean, (states).shape[1])(                                               \
        ROW(states, goal), ROW(states, base), DOUBLES(ratios), (states).shape[1],           \
        &(Terms){(int32_t *)(places).data, (int64_t *)(chosen).data, DOUBLES(shares),       \
                 (places).shape[1], arrays, n})

#define INMA_EXPONENTIALS(out, logs, n) WIDEST(exponentials, 8)(DOUBLES(out), DOUBLES(logs), n)
