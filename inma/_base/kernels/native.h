/* The innermost loop of the full sums. In Cython alone, which cannot choose its instructions when
   it runs, they take 2 to 10 times as long.

   multiply_add does out[i] += left[j] * right[k] throughout a Nest. Filter._multiply_add in
   filtering.py has the same loops in plain form, and runs where there is no compiler.

   A wheel cannot assume the processor that it will run on. So vector_loops.h is compiled once for
   each width of vector, and the macro at the end chooses the widest that the processor has. */

#include <stdint.h>

/* Three nested loops, over layers, rows and cells, that each move through three arrays.

   out, left and right say where they start, and out_by_row and the like by how much they move. A
   row's cells run from the first_cell to the last_cell, within further limits that rise or fall by
   one with each row. A cell holds a number for each parameter point: one, or a multiple of four. */
typedef struct {
    int64_t out, left, right;
    int64_t out_by_layer, left_by_layer;
    int64_t out_by_row, left_by_row, right_by_row;
    int64_t out_by_cell, left_by_cell, right_by_cell;
    int64_t layers, first_row, stop_row;
    int64_t first_cell, first_cell_rising;
    int64_t last_cell, last_cell_rising, last_cell_falling;
} Nest;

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

/* The function as native.pxd declares it, on Cython's views of arrays. */
#define DOUBLES(view) ((double *)(view).data)

#define INMA_MULTIPLY_ADD(out, left, right, nest, points) \
    WIDEST(multiply_add, points)(DOUBLES(out), DOUBLES(left), DOUBLES(right), &(nest), points)
