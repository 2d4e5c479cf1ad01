# What the kernels take from C. native.py stands in for it when they are not compiled.
from libc.math cimport INFINITY, exp, lgamma, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t

ctypedef int64_t Int
ctypedef double[::1] Floats1
ctypedef double[:, ::1] Floats2
ctypedef double[:, :, ::1] Floats3
ctypedef int64_t[::1] Ints1
ctypedef int64_t[:, ::1] Ints2
ctypedef int64_t[:, :, ::1] Ints3
# No write to these can change a size or a stride, so the compiler may keep those in registers.
ctypedef int32_t[:, ::1] Places
# Arguments that are only read, and so may be read-only arrays.
ctypedef const double[::1] GivenFloats1
ctypedef const double[:, ::1] GivenFloats2
ctypedef const double[:, :, ::1] GivenFloats3
ctypedef const int64_t[::1] GivenInts1
ctypedef const int64_t[:, ::1] GivenInts2
ctypedef const int64_t[:, :, ::1] GivenInts3

cdef extern from "native.h" nogil:
    ctypedef struct Nest:
        Int out, left, right
        Int out_by_layer, left_by_layer
        Int out_by_row, left_by_row, right_by_row
        Int out_by_cell, left_by_cell, right_by_cell
        Int layers, first_row, stop_row
        Int first_cell, first_cell_rising
        Int last_cell, last_cell_rising, last_cell_falling

    void multiply_add "INMA_MULTIPLY_ADD" (
        Floats1 out, Floats1 left, Floats1 right, Nest nest, Int points
    ) noexcept
