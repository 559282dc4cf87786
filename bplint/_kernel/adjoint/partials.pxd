# The derivatives of the elementary functions, as numbers.

from libc cimport math

from ..tape cimport operations as ops


cdef inline double slope_of(int op, double x, double w) noexcept nogil:
    """dw/dx, where w is the function's value at x."""
    if op == ops.EXP:
        return w
    elif op == ops.EXPM1:
        return math.exp(x)
    elif op == ops.SINH:
        return math.cosh(x)
    elif op == ops.COSH:
        return math.sinh(x)
    elif op == ops.TANH:
        return 1 - w * w
    elif op == ops.LOG:
        return 1 / x
    elif op == ops.LOG1P:
        return 1 / (1 + x)
    elif op == ops.SIN:
        return math.cos(x)
    elif op == ops.COS:
        return -math.sin(x)
    elif op == ops.TAN:
        return 1 + w * w
    elif op == ops.ARCSIN:
        return 1 / math.sqrt(1 - x * x)
    elif op == ops.ARCCOS:
        return -1 / math.sqrt(1 - x * x)
    elif op == ops.ARCTAN:
        return 1 / (1 + x * x)
    elif op == ops.ARCSINH:
        return 1 / math.hypot(1, x)
    elif op == ops.ARCCOSH:
        return 1 / math.sqrt(x * x - 1)
    elif op == ops.ARCTANH:
        return 1 / (1 - x * x)
    elif op == ops.CBRT:
        return 1 / (3 * w * w)
    elif op == ops.ERF:
        return math.M_2_SQRTPI * math.exp(-x * x)
    elif op == ops.ERFC:
        return -math.M_2_SQRTPI * math.exp(-x * x)
    return math.NAN


cdef inline double power(double a, double b, double* by_base, double* by_exponent) noexcept nogil:
    """a ** b. A curve may dip below zero within its tolerance, where a root has no value."""
    if a < 0 and b != math.floor(b):
        a = 0
    cdef double w = math.sqrt(a) if b == 0.5 else math.pow(a, b)
    by_base[0] = 0 if b == 0 else b * w / a if w != 0 and a != 0 else b * math.pow(a, b - 1)
    if by_exponent != NULL:
        by_exponent[0] = w * math.log(math.fabs(a)) if a != 0 else 0
    return w
