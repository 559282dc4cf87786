"""Every row of the tables of array routines, against the routine itself.

A case is an expression in `f`, the routine of that row, and in these traced operands:

    s, r    scalars          v, w   vectors of 5      p, q   vectors of 3
    M, N    3 by 3           R      3 by 4            T      2 by 3 by 2
    z, Z    complex v and M  long   a vector of 200   P      positive definite M

Other capitals are constants.
"""

import math
import pkgutil
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import scipy
import scipy.fftpack
import scipy.sparse.linalg
from scipy.spatial.transform import Rotation
from tape_checker import check_domain, check_rule, check_values

from bplint._tracing.proxies import functions
from bplint._tracing.rules import table
from bplint._tracing.rules.arrays import products
from bplint._tracing.rules.elementwise import signals

RANDOM = np.random.default_rng(7)
POINTS = list(RANDOM.uniform(-1.5, 1.5, (6, 12)))
# Far outside the tables, with zeros, with ties, and on knots.
HARD = [POINTS[0], 900 * POINTS[1], np.zeros(12), np.ones(12), np.round(POINTS[2]) + 0]
HARD += [np.resize([-1.2, 1.3, 0.3, -2, 2], 12), np.resize([1.3, 2, -1.2], 12), -900 * POINTS[1]]
X, Y = np.array([-1.2, -0.7, -0.1, 0.3, 0.9, 1.3]), np.array([0.4, -1, 2, 0.5, 0.7, 0.4])
WIDE = np.linspace(-2, 2, 6)
CONSTANTS = {
    "np": np,
    "math": math,
    "scipy": scipy,
    "I": scipy.interpolate,
    "Rotation": Rotation,
    "earlier": lambda a, b, y0, method: (
        scipy.integrate.solve_ivp(lambda t, y: np.cos(t) * y, (a, b), y0, method, None, True).sol
    ),
    "A": RANDOM.normal(size=(3, 3)) + 3 * np.eye(3),
    "SPD": np.eye(3) * 3 + 1,
    "B": RANDOM.normal(size=(30, 5)),
    "C": RANDOM.normal(size=(3, 3)) + 1j * RANDOM.normal(size=(3, 3)),
    "K": np.array([1.0, -2.0, 0.5]),
    "S": scipy.sparse.csr_array(np.eye(5) * 4 + np.eye(5, k=2) - np.eye(5, k=-1)),
    "BANDS": np.array([[0, 1, 1, 1, 1], [4, 5, 4, 5, 4.0]]),
    "G": RANDOM.normal(size=(6, 6)),
    "X": X,
    "Y": Y,
    "WIDE": WIDE,
    "TWICE": np.array([-1.2, -0.7, 0.3, 0.3, 1, 1.3]),
    "ENDS": np.array([-1.2, -1.2, 0.3, 1, 1.3, 1.3]),
    "GAP": np.array([0.4, -1, np.nan, 0.5, 0.7, 0.4]),
    "inf": np.inf,
    "f4": np.float32,
    "st": scipy.stats,
}
OPERANDS = {
    "s": "x[0]",
    "r": "x[7]",
    "v": "x[:5].copy()",
    "w": "x[5:10].copy()",
    "p": "x[:3].copy()",
    "q": "x[3:6].copy()",
    "M": "x[:9].reshape(3, 3).copy()",
    "N": "x[3:].reshape(3, 3).copy()",
    "P": "x[:9].reshape(3, 3) @ x[:9].reshape(3, 3).T + np.eye(3)",
    "R": "x.reshape(3, 4).copy()",
    "T": "x.reshape(2, 3, 2).copy()",
    "z": "x[:5] + 1j * x[5:10]",
    "Z": "(x[:9] + 1j * x[3:]).reshape(3, 3)",
    "long": "np.sin(x[0] + x[1] * np.linspace(0, 9, 200))",
}

REDUCING = """f(v); f(R); f(R, 0); f(R, axis=-1, keepdims=True); f(T, axis=(0, 2)); f([s, r, 0.2])
    f(R, 1, out=np.zeros(3))"""
CHOOSING = "f(v); f(R, 0); f(R, axis=1); f(R, axis=None)"
FFT = "numpy.fft scipy.fft scipy.fftpack"

# Modules, names and cases. Names that a module lacks are passed over.
CASES = [
    ("numpy", "zeros ones empty", "f(3).shape[0] * s; [a := f((2, 2), complex), a.fill(s)][0]"),
    ("numpy", "zeros_like ones_like empty_like", "[a := f(M), a.fill(s)][0]; f(z).size * s"),
    ("numpy", "zeros_like ones_like", "f(v) + s; f(z); f(v, dtype=complex); f(v, shape=2); f(s)"),
    ("numpy", "full", "f(3, s); f((2, 3), p); f(2, z[0]); f(2, 1.5) * s; f(2, s > 0)"),
    ("numpy", "full_like", "f(v, s); f(K, fill_value=s); f(z, 2) * s"),
    ("numpy", "fromiter", "f((a * a for a in v), float); f(iter(v), dtype=float, count=2)"),
    ("numpy", "reshape", "f(R, (2, -1)); f(R, 12, order='F'); f([s, r], (2, 1))"),
    (
        "numpy",
        """ravel transpose matrix_transpose flip fliplr flipud rot90 copy diag diagflat diagonal
        triu tril real imag squeeze atleast_1d atleast_2d atleast_3d""",
        "f(R); f(Z); f(R > 0); f([[s, 1], [0, r]])",
    ),
    ("numpy", "diag triu tril diagonal", "f(R, 1); f(R, -1)"),
    ("numpy", "unstack", "f(R); f(T, axis=1)"),
    ("numpy", "compress", "f(K > 0, p); f([0, 1, 1], R, axis=0)"),
    ("scipy.integrate", "cumulative_trapezoid", "f(v, initial=0); f(R, K, axis=0); f(K, p)"),
    ("numpy", "swapaxes moveaxis rollaxis", "f(T, 0, 2)"),
    ("numpy", "expand_dims tile repeat delete take", "f(v, 1); f(R, (1, 0, 2)[:1] * 1)"),
    ("numpy", "tile resize broadcast_to", "f(p, (2, 3)); f(s, (2,))"),
    ("numpy", "repeat delete take", "f(R, [1, 0, 2], axis=0)"),
    ("numpy", "roll", "f(v, 2); f(v, -7); f(R, 1); f(R, -1, 1); f(T, (1, 2), (0, 1)); f(z, 0)"),
    ("numpy", "take_along_axis", "f(R, np.array([[0], [2], [1]]), 1)"),
    ("numpy", "split array_split hsplit vsplit dsplit", "f(T, [1])"),
    ("numpy.fft scipy.fft", "fftshift ifftshift", "f(v); f(Z, axes=1)"),
    ("numpy.lib.stride_tricks", "sliding_window_view", "f(v, 2)"),
    ("scipy.linalg", "circulant toeplitz", "f(v); f(z)"),
    ("scipy.linalg", "toeplitz block_diag", "f(p, K); f(v, w)"),
    (
        "numpy",
        "concatenate stack hstack vstack dstack column_stack",
        "f([M, A]); f((p, [1, 2, s])); f([v, z]); f(M); f([v > 0, w > 0]); f([v > 0, w])",
    ),
    ("numpy", "concatenate stack", "f([M, N], 1); f([v, w], axis=-1, dtype=complex)"),
    ("numpy", "concatenate", "f([v, w], out=np.empty(10)); f([M, v], axis=None)"),
    ("numpy", "hstack", "f([s, v, 1])"),
    ("numpy", "broadcast_arrays meshgrid", "f(p, K); f(s, v)"),
    ("numpy", "put", "[f(v, [0, 2], [s * r, 1]), v][1]"),
    ("numpy", "putmask place", "[f(v, w > 0, w), v][1]"),
    ("numpy", "shape ndim size iscomplexobj isrealobj isscalar iterable", "s * np.array(f(Z))"),
    ("numpy", "isscalar iterable ndim", "s * f(s)"),
    ("numpy", "result_type", "s * (f(z, v) == complex)"),
    ("numpy", "common_type", "s * (f(z, v) == np.complex128)"),
    ("numpy", "array2string array_str array_repr", "s * ('[' in f(v))"),
    (
        "numpy",
        "array asarray asanyarray asarray_chkfinite ascontiguousarray",
        """f([s, 1, r]); f([v, w]); f(v, float); f(v, dtype=complex); f([[s, 0], (1j, r)]); f(s)
        f([s > 0, True]); f(3 * v, dtype=int); f(R.T).ravel('K')""",
    ),
    ("numpy", "array", "f(s, ndmin=2); [a := f(v), a.fill(0), v][2]; f(R, order='F').ravel('K')"),
    ("numpy", "asarray", "[a := f(v), a.fill(r), v][2]"),
    ("numpy", "astype", "f(v, complex); f(v > 0, float); f(2 * v, int); f(v, bool)"),
    ("numpy", "block", "f([[M, A], [np.zeros((3, 3)), Z]]); f([s, v])"),
    ("numpy", "append", "f(v, s); f(K, v); f(M, [p], axis=0); f([], s)"),
    ("numpy", "insert", "f(v, 0, 1.5); f(K, [1, 2], [s, r]); f(M, 1, p, axis=1)"),
    (
        "numpy",
        "pad",
        """f(v, 1); f(R, ((1, 0), (2, 1)), 'wrap'); f(v, 2, mode='edge'); f(z, 2, 'reflect')
        f(v, (1, 2), constant_values=(s, 3)); f(v, 2, 'reflect', reflect_type='odd')
        f(R, 1, 'symmetric', reflect_type='odd'); f(R, 1, 'reflect', reflect_type='odd')""",
    ),
    ("numpy", "fill_diagonal", "[f(M, q), M][1]; [f(M, 1.5), M][1]"),
    ("numpy", "copyto", "[f(v, w), v][1]; [f(v, s, where=w > 0), v][1]"),
    ("numpy", "sum prod max amax min amin mean var std ptp nansum nanmean nanmax nanmin", REDUCING),
    ("numpy", "sum prod mean var std", "f(z); f(v, dtype=complex).real; f(v > 0)"),
    ("numpy", "sum prod mean var", "f(R, 1, where=np.arange(4) > 0); f(v, where=v >= v[0])"),
    ("numpy", "sum prod max min", "f(R, 0, initial=0.3); f(v, where=w > 0, initial=s)"),
    ("numpy", "sum prod", "f(v[:0]) + s; f(s); f(v[:1])"),
    ("numpy", "var std", "f(R, 1, ddof=1); f(v, correction=1); f(v, mean=v[:1])"),
    ("numpy", "sum prod mean", "f(R, 0, None, None, True)"),
    ("numpy", "nansum nanmean", "f(v, where=X[:5] > 0)"),
    ("numpy", "array", "f(object=v, copy=np._CopyMode.IF_NEEDED); f(v, copy=np._CopyMode.ALWAYS)"),
    ("numpy", "asarray ravel", "f(a=[s, r])"),
    ("numpy", "ones", "f(2, device='cpu') * s"),
    ("numpy", "sort", "f(v, order=None)"),
    ("numpy", "clip", "f(v, 0, 1, dtype=float, casting='unsafe')"),
    ("numpy", "einsum", "f('ij,j', M, p, dtype=float, casting='safe')"),
    ("numpy", "trace", "f(M, dtype=float)"),
    ("numpy", "quantile", "f(v, 0.4, method='inverted_cdf', weights=X[:5] ** 2)"),
    ("numpy", "quantile", "f(v, 0.3, method='hazen'); f(T, 0.6, (0, 2), method='lower')"),
    ("numpy", "median", "f(v, overwrite_input=False); f(T, axis=(0, 1))"),
    ("numpy.linalg", "pinv", "f(P, rcond=1e-12, hermitian=True)"),
    ("scipy.linalg", "solve", "f(P, p, assume_a='lower triangular'); f(P, p, assume_a='diagonal')"),
    ("scipy.linalg", "solve", "f(P, p, assume_a='tridiagonal'); f(a=P, b=p, check_finite=False)"),
    ("scipy.linalg", "inv", "f(P, check_finite=False)"),
    ("scipy.special", "logsumexp", "f(a=v, b=X[:5] ** 2); f(R, 1, R, return_sign=True)[0]"),
    ("scipy.spatial.distance", "cdist", "f(XA=M, XB=N, metric='minkowski', p=3, w=K**2)"),
    ("scipy.spatial.distance", "euclidean", "f(p, q, w=K**2)"),
    ("scipy.spatial", "distance_matrix", "f(M, N, p=1)"),
    ("scipy.stats.gaussian_kde", "evaluate pdf", "st.gaussian_kde(X).pdf(v)"),
    ("scipy.stats.gaussian_kde", "evaluate", "st.gaussian_kde([X, Y])(R[:2])"),
    ("numpy", "any all count_nonzero", "f(v > -1); f(R > 0, 0); f(v); f(R > 0, keepdims=True)"),
    ("numpy", "cumsum cumprod", f"{CHOOSING}; f(z); f(v > 0); f(v, out=w); f(long[:37])"),
    ("numpy", "trace", "f(M); f(Z, 1); f(T, axis1=0, axis2=2)"),
    ("numpy", "bincount", "f([0, 2, 2, 5, 0], v); f([1, 1, 0], weights=p, minlength=4)"),
    (
        "numpy.linalg scipy.linalg",
        "norm",
        """f(v); f(z); f(R); f(R, 'fro'); f(R, axis=1, keepdims=True); f(v, 1); f(v, np.inf)
        f(R, 3, 0); f([s, r]); f(v, -np.inf); f(T, axis=(0, 1))""",
    ),
    ("numpy", "sort argsort argmax argmin median", CHOOSING),
    ("numpy", "argmax argmin median", "f(R, 1, keepdims=True)"),
    ("numpy", "argmax argmin", "f(v > 0); w[f(v)]"),
    ("numpy", "quantile percentile", "f(v, 0.3); f(R, 0.9, axis=1)"),
    ("numpy", "nonzero where", "w[f(np.append(v[:4] > v[:4].max() - 1e-9, True))]"),
    ("numpy", "flatnonzero argwhere", "w[f(v > 0)].sum()"),
    ("numpy", "where", "f(v > 0, w, 1); f(s > 0, z, w); f(K > 0, p, [s, 1, r]); f(v, 1j, 2)"),
    ("numpy", "select", "f([v > 1, v > 0], [w, 2], s); f([s < 0, True], [r, 1])"),
    (
        "numpy",
        "piecewise",
        """f(v, [v < 0, v > 1], [lambda a: a * a, 3, np.sin]); f(s, [s < 0, s > -1], [1, 2])
        f(v, v > 0, [np.exp])""",
    ),
    ("numpy", "clip", "f(v, -0.5, 1); f(v, None, w); f(0.2, s, 2); f(v, 0, 1, out=w)"),
    ("numpy", "round around fix", "f(3 * v); f(s)"),
    ("numpy", "round", "f(v, 1)"),
    ("numpy", "isclose allclose", "f(v, w, atol=2); f(s, 0.5, rtol=1)"),
    ("numpy", "nan_to_num", "f(v); f(z); f(np.where(v > 0, np.nan, w), nan=2)"),
    (
        "numpy",
        "matmul dot",
        """f(A, p); f(p, A); f(M, p); f(p, M); f(p, q); f(M, R); f(A, R); f(M, A); f(K, p); f(B, v)
        f(v, B.T); f(C, p); f(C, Z); f(Z, C); f(Z, Z); f(A, Z); f(M, T); f(A, T); f(z, w); f(K, R)
        f(np.eye(200, k=1), long); f(A, p, out=q); f(B, np.outer(z, p)); f(M, K)""",
    ),
    ("numpy", "dot inner", "f(s, v); f(2, z); f(M, N); f([s, r], [1, 2])"),
    ("numpy", "vecdot vdot outer kron", "f(v, w); f(z, z * z); f(A, M); f(K, p)"),
    ("numpy", "kron", "f(p, R); f(s, M)"),
    ("numpy", "matvec", "f(M, p); f(A, N)"),
    ("numpy", "tensordot", "f(M, N); f(T, A, (1, 0)); f(p, q, 0); f(T, T, ([0, 1], [2, 1]))"),
    ("numpy numpy.linalg", "cross", "f(p, q); f(K, M); f(M, N, axis=0); f([0, 0, s], Z)"),
    (
        "numpy",
        "einsum",
        """f('ij,j->i', A, p); f('ij,jk', M, R); f('ii', M); f('ii->i', M); f('i,ij,j', p, Z, q)
        f('...j,j...->...', M, N); f('aib,ij->baj', T, A, optimize=True); f('i,j', p, v)
        f('ji', R); f('...i,i', T, K[:2])""",
    ),
    (
        "numpy",
        "convolve correlate",
        """f(v, K); f(v, K, 'same'); f(v, p, 'full'); f(K[:2], v, 'same'); f(p, z, 'valid')
        f(z, z[:4], mode='same'); f(z[:2], z, 'full')""",
    ),
    ("numpy", "polyval", "f(K, s); f(p, v); f([s, 1, r], K); f(np.poly1d(K), v)"),
    ("numpy", "diff", "f(v); f(R, 2); f(R, axis=0, prepend=s); f(z, append=[0, r]); f(v > 0)"),
    ("scipy.sparse", "diags diags_array", "f(v) @ w; f([v, w[1:]], offsets=[0, -1]).dot(z)"),
    ("scipy.sparse", "diags", "(S - 2 * f(v)) @ w; (S @ f(v) @ S) @ w; f(p) * M"),
    (
        "scipy.sparse",
        "coo_matrix csr_matrix csc_matrix coo_array csr_array csc_array",
        "f((p, ([0, 2, 0], [1, 1, 1])), shape=(4, 3)) @ N; f(M) @ q",
    ),
    (
        "numpy.linalg scipy.linalg",
        "solve",
        "f(M, q); f(A, p); f(M, K); f(M, R); f(Z, q); f(C, Z); f([[s, 1], [2, r]], [1, s])",
    ),
    ("numpy.linalg", "solve", "f(np.stack([M, N]), np.stack([A, A]))"),
    ("scipy.linalg", "solve", "f(P, q, assume_a='pos'); f(M, q, assume_a='sym', lower=True)"),
    ("numpy.linalg scipy.linalg", "inv det", "f(M); f(Z); f(M[:2, :2]); f(np.stack([M, N]))"),
    ("numpy.linalg scipy.linalg", "pinv", "f(R); f(R.T); f(P)"),
    ("numpy.linalg", "lstsq", "f(R, q, rcond=None)[0]; f(B.T, v)[0]"),
    ("numpy.linalg scipy.linalg", "cholesky", "f(P); f(Z @ Z.conj().T + np.eye(3))"),
    ("scipy.linalg", "cho_factor", "scipy.linalg.cho_solve(f(P, lower=True), K)"),
    ("scipy.linalg", "cho_solve", "f(scipy.linalg.cho_factor(SPD), p); f((P, False), q)"),
    ("scipy.linalg", "solve_triangular", "f(A, p); f(P, q, lower=True); f(A, p, trans='T')"),
    ("scipy.linalg", "solve_banded", "f((1, 0), BANDS[::-1], v); f((1, 1), P + 5, q)"),
    ("scipy.linalg", "solveh_banded", "f(BANDS, v)"),
    ("scipy.linalg", "cho_solve_banded", "f((BANDS, False), v)"),
    ("scipy.linalg", "lu_solve", "f(scipy.linalg.lu_factor(A), p)"),
    ("scipy.linalg", "solve_circulant solve_toeplitz", "f(K, p)"),
    ("scipy.sparse.linalg", "spsolve", "f(S, v); f((S + scipy.sparse.diags(w)).tocsr(), v)"),
    ("scipy.sparse", "spdiags", "f([v, w], [1, -2], 5, 5).T @ v; (s * f(v, 0, 5, 5)).toarray()"),
    ("scipy.sparse.linalg", "SuperLU.solve", "scipy.sparse.linalg.splu(S.tocsc()).solve(v)"),
    (
        "scipy.sparse.linalg",
        "LinearOperator.matvec LinearOperator.dot LinearOperator.__matmul__ LinearOperator.__mul__",
        "getattr(scipy.sparse.linalg.aslinearoperator(A), f.__name__)(p)",
    ),
    (FFT, "fft ifft rfft irfft hfft ihfft", "f(v); f(R, axis=0); f(v, 8); f(long); f(R, 4, 0)"),
    (FFT, "fft ifft", "f(z); f(long * 1j)"),
    ("numpy.fft scipy.fft", "irfft hfft", "f(z, n=9, norm='ortho')"),
    (FFT, "dct idct dst idst dctn idctn dstn idstn", "f(R); f(v, 1); f(long, norm='ortho')"),
    (FFT, "fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn", "f(R); f(long.reshape(10, 20))"),
    (FFT, "fft2 ifft2 irfft2", "f(Z)"),
    ("scipy.fftpack", "diff hilbert ihilbert", "f(v); f(long)"),
    ("scipy.fftpack", "tilbert itilbert shift", "f(v, 0.5)"),
    ("scipy.signal", "hilbert", "f(v)"),
    ("scipy.signal", "savgol_filter", "f(long, 5, 2)"),
    ("scipy.signal", "resample", "f(v, 8)"),
    ("scipy.signal", "convolve correlate fftconvolve oaconvolve", "f(v, K); f(K, long, 'same')"),
    ("scipy.signal", "convolve2d correlate2d", "f(R, A, mode='same', boundary='wrap')"),
    ("scipy.integrate", "simpson cumulative_simpson romb", "f(v, dx=0.1)"),
    (
        "scipy.ndimage",
        "convolve correlate convolve1d correlate1d",
        """f(v, K); f(long, K, mode='constant', cval=2); f(v, K, mode='constant', cval=2)
        [f(v, K, output=w), w][1]""",
    ),
    ("scipy.ndimage", "laplace sobel prewitt uniform_filter", "f(R, mode='wrap')"),
    ("scipy.ndimage", "gaussian_filter gaussian_filter1d gaussian_laplace", "f(R, 1)"),
    ("scipy.ndimage", "uniform_filter1d", "f(v, 3)"),
    ("scipy.special", "lambertw", "f(v * v); f(-0.3 / (1 + s * s), -1).real"),
    ("scipy.special", "softmax logsumexp", "f(v); f(R, axis=0); f(900 * v[:1] + v)"),
    ("numpy", "sinc i0", "f(v); f(s)"),
    ("numpy", "angle", "f(z); f(z[0], deg=True); f(v)"),
    ("scipy.signal", "square sawtooth", "f(9 * v); f(9 * s, 0.3); f(9 * v, 0)"),
    *[
        (
            "scipy.stats",
            f"rv_continuous.{method} rv_continuous_frozen.{method}",
            f"""scipy.stats.{name}.{method}(v, {"1.7, " * len(standard.shapes)}scale=1 + s * s)
            scipy.stats.{name}({"2.5, " * len(standard.shapes)}-0.3, 0.8).{method}(v)""",
        )
        for name, standard in signals.DISTRIBUTIONS.items()
        for method in ("pdf", "cdf", "sf")
    ],
    ("scipy.spatial.distance", "cdist", "f(M, N); f(M, A, 'cityblock'); f(M, M)"),
    ("scipy.spatial.distance", "pdist", "f(R); f(R, 'sqeuclidean'); f(R, metric='chebyshev')"),
    ("scipy.spatial.distance", "squareform", "f(p); f(long[:10]); f(M, checks=False)"),
    ("scipy.spatial.distance", "euclidean", "f(p, K)"),
    ("scipy.spatial", "distance_matrix", "f(M, A)"),
    (
        "scipy.spatial.transform",
        "Rotation.from_quat",
        """f(v[:4]).as_matrix(); f(R).inv().apply(q); f(v[:4]).apply(M, inverse=True)
        (f(v[:4]) * f(w[:4])).apply(K); (f(v[:4]) * f([1, 2, 3, 4])).as_matrix()""",
    ),
    ("scipy.spatial.transform", "Rotation.from_rotvec", "f(M).as_matrix(); f(p / 300).apply(K)"),
    (
        "scipy.spatial.transform",
        "Rotation.from_euler",
        "f('zyx', p).as_matrix(); f('ZXZ', M, degrees=True).as_matrix(); f('y', s).apply(K)",
    ),
    ("scipy.spatial.transform", "Rotation.apply", "Rotation.from_rotvec(K).apply(M)"),
    ("numpy", "searchsorted", "f(X, v); f(X, s, side='right'); f(np.sort(v), K)"),
    ("numpy", "digitize", "f(v, X); f(s, X[::-1], right=True)"),
    (
        "numpy",
        "interp",
        """f(v, X, Y); f(s, list(X), list(Y), 5, right=6); f(3 * v, X, Y, period=2.6)
        f(K, X[:5], v); f(s, np.sort(w), v); f(s, X, Y * 1j); f(s, [0, 0, 1], [1, 2, 3])""",
    ),
    ("scipy.interpolate", "splev", "f(v, I.splrep(X, Y)); f(s, I.splrep(X, Y, k=2), 1, 1)"),
    ("scipy.interpolate", "interpn", "f((WIDE, WIDE), G, [s, r])"),
    ("scipy.interpolate", "CubicSpline make_interp_spline", "f(X[:5], v)(K); f(X[:5], v)(w, 1)"),
    (
        "scipy.interpolate",
        "interp1d",
        "f(X[:5], v, 'cubic')(0.2); f(X[:5], v, bounds_error=False, fill_value=3)(w)",
    ),
    (
        "scipy.interpolate",
        "PPoly.__call__",
        """I.CubicSpline(X, Y)(v); I.CubicSpline(X, Y, bc_type='periodic')(3 * s, 1)
        I.PchipInterpolator(X, G, axis=1)(v); I.Akima1DInterpolator(WIDE, Y)(M)
        I.CubicSpline(X, G * 1j)(s)""",
    ),
    ("scipy.interpolate", "BPoly.__call__", "I.BPoly(G[:3, :5], X)(v)"),
    (
        "scipy.interpolate",
        "BSpline.__call__",
        "I.make_interp_spline(X, Y)(v); I.make_interp_spline(X, G, 2, axis=1)(v, 1)",
    ),
    (
        "scipy.interpolate",
        "UnivariateSpline.__call__",
        """I.UnivariateSpline(X, Y, s=0.5)(v); I.InterpolatedUnivariateSpline(X, Y, ext=3)(v)
        I.InterpolatedUnivariateSpline(X, Y, k=1, ext='zeros')(s, 1)""",
    ),
    *[
        (
            "scipy.interpolate",
            "interp1d.__call__",
            f"""I.interp1d(WIDE, Y, {kind!r})(s); I.interp1d(WIDE, G, {kind!r})(v)
            I.interp1d(X, Y, {kind!r}, fill_value='extrapolate')(v)
            I.interp1d(X, Y, {kind!r}, bounds_error=False, fill_value=(7, 8))(v)""",
        )
        for kind in [
            "linear",
            "nearest",
            "previous",
            "next",
            "zero",
            "slinear",
            "quadratic",
            "cubic",
        ]
    ],
    (
        "scipy.integrate",
        "OdeSolution.__call__",
        """earlier(-2, 2, [1, 2j], "RK45")(s)
        earlier(2, -2, [1, 2], "Radau")(r)""",
    ),
    (
        "scipy.interpolate",
        "RegularGridInterpolator.__call__",
        """I.RegularGridInterpolator((WIDE, WIDE), G)((s, r))
        I.RegularGridInterpolator((X, X), G, bounds_error=False, fill_value=None)(T)
        I.RegularGridInterpolator((X, X[::-1]), G, bounds_error=False, fill_value=2)([s, r])""",
    ),
    (
        "scipy.interpolate",
        "BivariateSpline.__call__ BivariateSpline.ev",
        """getattr(I.RectBivariateSpline(X, X, G), f.__name__)(s, r)
        getattr(I.RectBivariateSpline(WIDE, WIDE, G, kx=2), f.__name__)(0.1, r, dy=1)""",
    ),
]

# What has no row: methods, operators, proxies, and routines that are traced through their source.
OTHERS = """
    R.sum(0); R.mean(axis=1); R.max(); R.T.cumsum(1); R.std(); M.trace(); M.dot(p); v.clip(0); M.mT
    Z.conj().T; z.view(float); v.argsort(); v.round(1); R.flatten('F'); R.flat[::5]; v.tolist()
    A.dot(p); B.dot(v); C.dot(Z).imag; X.searchsorted(s); (v > 0).astype(int); v[:1].item()
    v[w > 0].sum(); R[[0, 2], 1:]; R[:, R[0] > 0].sum(); Y[np.where(v > 0, 1, 2)]; Y[(v > 0).sum()]
    np.add.reduce(R); np.maximum.reduce(R, axis=1); np.multiply.accumulate(v)
    np.subtract.outer(v, p); np.logical_and.reduce([s > 0, r > 0]); np.logical_or.accumulate(v > 0)
    np.add.reduce(v, where=w > 0); [np.add.at(v, [0, 0, 3], p), v][1]
    [np.subtract.at(v, [1, 1], 2), v][1]; np.add(v, w, v)
    np.divide(v, w, out=np.ones(5), where=w > 0); np.sin(v, dtype=complex).real
    np.modf(v, out=(v, w)); S @ v; S.dot(z); v @ S; S.T @ np.outer(v, p)
    scipy.sparse.csr_matrix(S) * v; (s * S) @ v; (S * s + S / r) @ v
    (scipy.sparse.csr_matrix(S) * s) * w; (1j * S) @ v; S.todense() @ v; np.r_[s, v, 0:3]
    np.c_[v, w]; max(s, r, 0); min(v); max([s, 1]); sum(M); sum(a for a in v); abs(s)
    max(v, key=abs); sorted(v); math.fsum(v); math.prod(p); math.dist(p, K); round(3 * s)
    round(s, 1); math.floor(3 * s); math.ceil(3 * s); int(3 * s); divmod(s, 0.4); float(s)
    complex(s, r); bool(s); np.float64(s); np.complex128(s); np.int64(3 * s); pow(2, s)
    s * isinstance(s, float | int); s * (type(v) is np.ndarray); s * hasattr(s, '__len__')
    s * (0.5 in v); any(v > 1); -(+v); np.gradient(v); np.gradient(R, 0.5, axis=1, edge_order=2)
    np.gradient(v, X[:5]); np.gradient(R); np.trapezoid(v, X[:5]); np.trapezoid(R, dx=0.2)
    scipy.integrate.trapezoid(v, w); np.ediff1d(v); np.average(R, 0, K); np.linspace(s, r, 4)
    np.linalg.matrix_power(M, 3); np.linalg.matrix_power(M, -1); np.linalg.multi_dot([A, M, p])
    np.polynomial.Polynomial(K)(v); np.polynomial.Chebyshev(K, [0, 2])(s); np.poly1d(K)(s)
    np.polynomial.polynomial.polyval(s, K); np.polynomial.legendre.legval(K, p); np.vander(p)
    np.apply_along_axis(np.sum, 0, R); np.vectorize(lambda a: a if a > 0 else 0.5 * a)(R); np.cov(R)
    np.linalg.vector_norm(v); np.isreal(z); np.unwrap(5 * v); np.choose((v > 0) * 1, [v, w])
    np.polyder(v); np.real_if_close(v); np.array_equal(v, w)
    scipy.constants.convert_temperature(s, 'C', 'K'); scipy.signal.chirp(s, 1, 2, 3)
    np.sum([v, w], 0)
"""

KINDS = ["linear", "nearest", "nearest-up", "previous", "next", "zero", "slinear", "cubic", 5]

# Other types, infinities, repeated knots and rare keywords. All of these are traced.
AWKWARD = """
    np.interp(v, TWICE, Y); np.interp(v, ENDS, Y); np.interp(v, ENDS, Y, 7, 8)
    np.interp(v, [1], [2]); np.interp(v, [-inf, 0, 1, inf], [1, 2, 5, 3])
    np.interp(v, f4(X), f4(Y)); np.interp(v, X, Y > 0)
    np.interp(v, np.uint8([0, 1, 200]), np.int8([100, -100, 3])); np.interp(v, X, Y, r, right=w[0])
    np.interp(v, X, Y, period=-2); np.interp(np.log(abs(v) * (v > 0)), X, Y)
    np.interp(v, ENDS[:5], w); np.interp(s, np.linspace(-1, 1, 999), np.arange(999) % 7)
    np.interp(0.5, X, Y, s, r)
    I.interp1d(np.linspace(-1, 1, 999), np.arange(999) % 7, fill_value='extrapolate')(s)
    I.interp1d(TWICE, Y, bounds_error=False)(v); I.interp1d(TWICE, G, bounds_error=False)(v)
    I.interp1d(TWICE, Y, fill_value='extrapolate')(v); I.interp1d(ENDS, Y, bounds_error=False)(v)
    I.interp1d(ENDS, G, bounds_error=False, fill_value=2)(v)
    I.interp1d([1], [2], 'next', -1, 1, 0)(v)
    I.interp1d(TWICE, Y, 'previous', bounds_error=False)(v); I.interp1d(WIDE, GAP)(v[:1] / 7)
    I.interp1d(WIDE, GAP, 'nearest')(v); I.interp1d(WIDE, 0 * Y + 1, fill_value='extrapolate')(v)
    I.make_interp_spline(X, Y, 0)(v); I.make_interp_spline(X, Y, 1)(v, 1)
    I.BSpline(X, Y, 0, False)(v); I.make_interp_spline(X, Y)(v, 4)
    I.make_interp_spline(X, Y)(v, 0, 'periodic'); I.make_interp_spline(X, Y)(v, extrapolate=False)
    I.BSpline.basis_element(X[1:5], False)(v); I.PPoly(G[:2, :5], TWICE)(v)
    I.PPoly(G[:1, :5], X, False)(v); I.CubicSpline(X, f4(Y))(v, 2)
    I.CubicSpline(X, Y).antiderivative()(v); I.UnivariateSpline(X, Y, s=0, ext=3)(v, 1)
    I.UnivariateSpline(X, Y, s=0).derivative()(v); I.splev(v, I.splrep(X, Y), 3, 3)
    I.RegularGridInterpolator((X, WIDE), G, 'nearest', False, None)(T)
    I.RegularGridInterpolator((WIDE, WIDE), np.int8(9 * G))(T)
    I.RectBivariateSpline(X, X, G).ev(v, w); np.searchsorted(TWICE, v)
    np.searchsorted([-inf, 0, inf], v); np.digitize(v, TWICE[::-1])
    np.searchsorted(Y, v, sorter=np.argsort(Y)); np.searchsorted(np.uint8([0, 1, 9]), v)
    st.gamma.pdf(9 * v, 200, scale=0.025); st.gamma.pdf(v, 1); st.gamma.pdf(v, 0.5)
    st.gamma.sf(v, 900); st.gamma.pdf(v, 1 + r * r); st.weibull_min.pdf(v, 150)
    st.weibull_min.pdf(v, 1, 0, 2); st.norm.pdf(v, np.int8(100), np.int8(2))
    st.norm(K[:, None], 2).cdf(v); st.expon.pdf(v, scale=2); scipy.signal.square(v, 1)
    scipy.signal.sawtooth(v, 1); scipy.special.gammainc(300, 300 + v); np.clip(v, -inf, inf)
    np.clip(v, 1, -1); np.clip(v, min=0, max=1); np.isclose(v, inf)
    np.isclose(v, w, equal_nan=True); np.round(99 * v, -1); np.round(z); np.percentile(v, [10, 50])
    np.maximum(0, np.sqrt(v)); max(0, np.sqrt(s)); min(np.sqrt(s), 1); math.isclose(s, inf)
    np.where(v > 0, inf, w).min(); np.argmin(np.where(v > 0, inf, w)); np.sort(np.append(v, inf))
    np.sqrt(v, dtype=complex); np.add(v > 0, w > 0, dtype=float); v - np.uint8([200]); v % inf
    (v > 0) @ (w > 0); (A > 0) @ (p > 0); np.vecdot(v > 0, w > 0); np.einsum('i,i', v > 0, w > 0)
    np.convolve(v > 0, K > 0); ~np.pad(v > 0, 1); ~np.block([v > 0, w > 0])
    np.diff(v, 0, prepend=1); np.insert(np.arange(3), 1, 3 * s); np.linalg.solve(f4(A), p)
    f4(A) @ p; np.int8(9 * A) @ p; np.linalg.lstsq(f4(B), np.resize(v, 30))[0]
    np.linalg.lstsq(B.T, v, rcond=0.9)[0]; [a := np.zeros_like(R.T), a.ravel().fill(s), a][2]
    scipy.special.exprel(1e6 * -abs(v)); scipy.special.gammaln(1e9 * v)
    scipy.special.beta(200 + s, 300); scipy.special.logsumexp([s, -inf])
""" + "".join(
    f"I.interp1d({knots}, {values}, {kind!r}, bounds_error=False, fill_value=(7, 8))(v)\n"
    for kind in KINDS
    for knots, values in [("X", "f4(Y)"), ("f4(X)", "Y"), ("np.arange(-2, 4)", "np.int8(49 * Y)")]
)

DECLINED = """
    np.interp(v, Y, X); np.interp(v, X, [0, inf, 1, 2, 3, 4]); np.searchsorted(Y, v); np.sort(z)
    np.searchsorted(w, s); np.interp(s, w, v); scipy.signal.square(v, 2); st.norm.pdf(v, 0, -1)
    scipy.ndimage.convolve(v, K, output=int); scipy.ndimage.convolve(v, K, output=f4)
    np.clip(v, 0, 1, where=w > 0, out=np.zeros(5))
    scipy.special.lambertw(v); scipy.special.eval_legendre(-3, v)
    np.linalg.lstsq(R, q, rcond=0.9)[0]; I.BSpline([0, 0, 1, 1, 1], K, 1)(v)
    I.interp1d(ENDS, Y, fill_value='extrapolate')(v); np.sum(v, dtype=f4); np.linalg.norm(R, 2)
    st.beta.pdf(v, 2, 3)
"""

# Before this version the library refuses the case itself, or converts its operand to plain numbers.
SINCE = {
    ("scipy.linalg.inv", "f(np.stack([M, N]))"): (scipy, "1.16.0"),
    (None, "(S * s + S / r) @ v"): (scipy, "1.14.0"),
    (None, "np.clip(v, min=0, max=1)"): (np, "2.1.0"),
}


def skip_if_too_old(row, expression):
    if (row, expression) in SINCE:
        library, version = SINCE[row, expression]
        pytest.importorskip(library.__name__, minversion=version)


def expressions(text):
    return [part.strip() for part in text.replace("\n", ";").split(";") if part.strip()]


def rows():
    tables = table.FORMULAS | table.WRAPPERS | table.METHODS | table.BUFFERS
    return {*tables, *[f"numpy.{name}" for name in products.UFUNCS]}


def routine(row):
    """None if this version of the library has no such routine."""
    if row.startswith("scipy.stats."):
        return SimpleNamespace()
    try:
        with warnings.catch_warnings(action="ignore"):
            return pkgutil.resolve_name(row)
    except (AttributeError, ImportError):
        return None


def function_of(expression, f=None):
    used = compile(expression, "<case>", "eval").co_names
    lines = [f"{name} = {value}" for name, value in OPERANDS.items() if name in used]
    namespace = {**CONSTANTS, "f": f}
    exec("\n    ".join(["def g(x):", *lines, f"return {expression}"]), namespace)
    return namespace["g"]


def check(expression, f=None, may_be_nan=False):
    g = function_of(expression, f)
    with warnings.catch_warnings():
        # The library's own, if it is about to drop this routine.
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        check_rule(g, POINTS)
    check_domain(g, HARD, entrywise=False, may_be_nan=may_be_nan)


LISTED = {
    (f"{module}.{name}", expression): None
    for modules, names, text in CASES
    for module in modules.split()
    for name in names.split()
    for expression in expressions(text)
    if routine(f"{module}.{name}") is not None
}


def test_every_row_has_a_case():
    # The densities that end steps at their landmarks are solved in test_densities.py.
    landmarked = {row for row in rows() if re.search(r"stats\.(Cont|Mix|rv.*logpdf)", row)}
    known = {row for row in rows() - landmarked if routine(row) is not None}
    assert known == {row for row, _ in LISTED}


@pytest.mark.parametrize(("row", "expression"), LISTED)
def test_row(row, expression):
    skip_if_too_old(row, expression)
    # A matrix that loses rank is left to the real function.
    check(expression, routine(row), may_be_nan=row.endswith(("pinv", "lstsq")))


@pytest.mark.parametrize("expression", expressions(OTHERS))
def test_without_a_row(expression):
    skip_if_too_old(None, expression)
    check(expression)


@pytest.mark.parametrize("expression", expressions(AWKWARD))
def test_awkward_arguments(expression):
    skip_if_too_old(None, expression)
    check_domain(function_of(expression), [*POINTS[:3], *HARD], entrywise=False)
    check_values(function_of(expression), POINTS[:1])


@pytest.mark.parametrize("expression", expressions(DECLINED))
def test_what_a_rule_cannot_follow_is_not_guessed(expression):
    check_domain(function_of(expression), [*POINTS[:3], *HARD], entrywise=False)


def test_proxies_leave_plain_numbers_alone():
    assert functions.PROXIES[id(math.sin)](0.5) == math.sin(0.5)
    assert functions.PROXIES[id(max)]([], default=3) == 3
    assert type(functions.PROXIES[id(float)]("2.5")) is float
