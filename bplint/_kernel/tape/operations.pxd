# The operations of a tape, and their values.

from libc cimport math


cpdef enum Op:
    CONSTANT
    INPUT        # the time, a component of the state, or a parameter
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    POWER        # a ** b, for b that is constant within a step
    SQRT
    ALIAS        # the value of a with the series of b
    HIGH_POWER   # a itself, marked as b to the high power c
    ARCTAN2      # a value only; c is the switch at its cut
    SELECT       # a if c else b
    INTEGRAL     # the series of the integral of b da; its value is 0
    SUM          # b weighted terms, from term a on
    LOOKUP       # entry a of the table of c numbers at b
    BLOCK        # block a, followed by one RESULT for each of its outputs
    RESULT
    # Switches. They are decided at the start of a step, and the step ends when one changes.
    POSITIVE
    NONNEGATIVE
    FLOOR
    SEARCH       # how many of the c sorted knots at b are at most a
    # Elementary functions of a, whose derivative is b. See Graph.derivative.
    EXP
    EXPM1
    SINH
    COSH
    TANH
    LOG
    LOG1P
    SIN
    COS
    TAN
    ARCSIN
    ARCCOS
    ARCTAN
    ARCSINH
    ARCCOSH
    ARCTANH
    CBRT
    ERF
    ERFC


cdef inline bint is_switch(int op) noexcept nogil:
    return POSITIVE <= op <= SEARCH


cdef inline bint is_elementary(int op) noexcept nogil:
    return op >= EXP


cdef inline bint saturates(int op) noexcept nogil:
    return EXP <= op <= TANH or op == ARCTAN or op == ARCSINH


cdef inline double elementary(int op, double x) noexcept nogil:
    if op == EXP:
        return math.exp(x)
    elif op == EXPM1:
        return math.expm1(x)
    elif op == SINH:
        return math.sinh(x)
    elif op == COSH:
        return math.cosh(x)
    elif op == TANH:
        return math.tanh(x)
    elif op == LOG:
        return math.log(x)
    elif op == LOG1P:
        return math.log1p(x)
    elif op == SIN:
        return math.sin(x)
    elif op == COS:
        return math.cos(x)
    elif op == TAN:
        return math.tan(x)
    elif op == ARCSIN:
        return math.asin(x)
    elif op == ARCCOS:
        return math.acos(x)
    elif op == ARCTAN:
        return math.atan(x)
    elif op == ARCSINH:
        return math.asinh(x)
    elif op == ARCCOSH:
        return math.acosh(x)
    elif op == ARCTANH:
        return math.atanh(x)
    elif op == CBRT:
        return math.cbrt(x)
    elif op == ERF:
        return math.erf(x)
    elif op == ERFC:
        return math.erfc(x)
    return math.NAN
