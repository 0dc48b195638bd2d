"""Lends SciPy's special functions to the kernel. Apart, so that only families that need them load SciPy."""

from cpython.pycapsule cimport PyCapsule_New
from scipy.special cimport cython_special

from survgen._kernels.csrc cimport sg_special_functions


cdef double erfcx(double x) noexcept nogil:
    return cython_special.erfcx(x)


cdef double gammainc(double k, double x) noexcept nogil:
    return cython_special.gammainc(k, x)


cdef double gammaincc(double k, double x) noexcept nogil:
    return cython_special.gammaincc(k, x)


cdef double gammaln(double x) noexcept nogil:
    return cython_special.gammaln(x)


cdef sg_special_functions table
table.erfcx, table.gammainc, table.gammaincc, table.gammaln = erfcx, gammainc, gammaincc, gammaln
FUNCTIONS = PyCapsule_New(&table, "sg_special_functions", NULL)
