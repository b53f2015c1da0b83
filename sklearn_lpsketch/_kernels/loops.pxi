# Every compiled kernel. `_baseline.pyx` and `_avx2.pyx` build it for two instruction sets.
# Each function is documented at its NumPy version, which `reference.py` lists.

cimport cython
from libc.math cimport INFINITY, copysign, fabs, fma, frexp, ldexp, pow, sqrt
from libc.stdint cimport (
    int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
)
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

import numpy as np

ctypedef Py_ssize_t intp

cdef extern from "simd.h" nogil:
    # Declared as a double so that Cython writes plain operators for it.
    ctypedef double vec
    enum: LANES
    vec vload(const double*)
    vec vwiden(const float*)
    void vstore(double*, vec)
    vec vfill(double)
    vec vfma(vec, vec, vec)
    vec vmin(vec, vec)
    vec vmax(vec, vec)
    vec vfirst(vec, long)
    double vsum(vec)
    double lane(vec, int)
    void prefetch(const void*)
    int processor_has_avx2()


cdef extern from *:
    const long long SOURCE_STAMP  # setup.py defines it

STAMP = SOURCE_STAMP


def can_run_avx2():
    return bool(processor_has_avx2())


include "tiles.pxi"
include "tile_products.pxi"
include "tile_batches.pxi"
include "products.pxi"
include "gram.pxi"
include "pair_sums.pxi"
include "elimination.pxi"
include "levels.pxi"
include "draws.pxi"
include "pass_parts.pxi"
include "passes.pxi"
include "interior.pxi"
include "rowwise.pxi"
include "factors.pxi"
include "simplex.pxi"
include "vertices.pxi"
include "segments.pxi"
include "segment_search.pxi"
