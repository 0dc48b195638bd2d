"""Lends SciPy's special functions to the kernel. Apart, so that only families that need them load SciPy."""

from cpython.pycapsule cimport PyCapsule_New
from scipy.special cimport cython_special

from survgen._kernels.csrc cimport sg_special_functions


cdef double gammaincc(double k, double x) noexcept nogil:
    return cython_special.gammaincc(k, x)


cdef double gammaln(double x) noexcept nogil:
    return cython_special.gammaln(x)


cdef double betaincc(double a, double b, double x) noexcept nogil:
    return cython_special.betaincc(a, b, x)


cdef double ndtri_exp(double log_p) noexcept nogil:
    return cython_special.ndtri_exp(log_p)


cdef sg_special_functions table
table.gammaincc, table.gammaln = gammaincc, gammaln
table.betaincc, table.ndtri_exp = betaincc, ndtri_exp
FUNCTIONS = PyCapsule_New(&table, "sg_special_functions", NULL)
