"""The functions φ_k(z) = Σ_j z^j / (j + k)! of exponential integrators. φ_0 is e^z."""

from libc.math cimport cos, exp, expm1, sin

import numpy as np

cdef enum:
    LIMIT = 12

cdef int TERMS = 17  # of a series, and one more for each order, as its argument grows with that


def phi_functions(z, int highest):
    """φ_1 .. φ_highest of each entry of `z`, along a new first axis."""
    if not 1 <= highest <= LIMIT:
        raise ValueError(f"The highest order must be from 1 to {LIMIT}, not {highest}.")
    cdef const double complex[::1] points = np.ascontiguousarray(z, dtype=complex).ravel()
    result = np.empty((highest, len(points)), dtype=complex)
    cdef double complex[:, ::1] phi = result
    cdef double complex[LIMIT + 1] psi
    cdef double inverse_factorial
    cdef Py_ssize_t i, k
    for i in range(len(points)):
        scaled_phi(points[i], highest, psi)
        inverse_factorial = 1
        for k in range(1, highest + 1):
            inverse_factorial /= k
            phi[k - 1, i] = psi[k] * inverse_factorial
    return (result if np.iscomplexobj(z) else result.real.copy()).reshape(highest, *np.shape(z))


cdef void scaled_phi(double complex z, int highest, double complex* psi) noexcept nogil:
    """ψ_k = k! φ_k(z) for k = 0 .. highest, by the recurrence ψ_k = 1 + z ψ_(k+1) / (k + 1).

    Upwards that cancels near zero, where it is run downwards from a series instead.
    """
    cdef double square = z.real * z.real + z.imag * z.imag, size, sine, cosine
    cdef double complex value = 1, inverse
    cdef int k
    if square < max(1, highest * highest / 9.0):
        for k in range(highest + TERMS + highest, 0, -1):
            value = 1 + z * (1.0 / k) * value
            if k <= highest + 1:
                psi[k - 1] = value
        return
    size, sine, cosine = exp(z.real), sin(0.5 * z.imag), cos(0.5 * z.imag)
    psi[0] = size * (1 - 2 * sine * sine + 2j * sine * cosine)
    inverse = z.conjugate() * (1 / square) if square < 1e300 else 1 / z
    psi[1] = (expm1(z.real) - 2 * size * sine * sine + 1j * psi[0].imag) * inverse
    for k in range(2, highest + 1):
        psi[k] = (psi[k - 1] - 1) * (k * inverse)
