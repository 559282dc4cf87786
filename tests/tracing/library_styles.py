"""More right-hand sides, in the manner of python_styles, that lean on NumPy and SciPy."""

import bisect
import collections
import math

import numpy as np
import numpy.linalg as la
import pytest
from numpy import exp, pi, sin
from scipy import constants, fft, integrate, interpolate, linalg, ndimage, signal, sparse, stats
from scipy.sparse import linalg as sparse_linalg
from scipy.spatial import distance
from scipy.spatial.transform import Rotation

TRACED = {}


def traced(build):
    TRACED[build.__name__] = build
    return build


@traced
def physical_constants():
    def fun(t, y):
        kelvin = constants.convert_temperature(100 * y[0], "Celsius", "Kelvin")
        loss = constants.sigma * kelvin**4 / constants.kilo
        mass = constants.value("alpha particle mass in u")
        return [-loss, mass * math.exp(-3e3 / (constants.R * kelvin))]

    return fun


@traced
def distributions():
    delay = stats.gamma(3, scale=0.4)

    def fun(t, y):
        return [stats.norm.pdf(t, 2, 0.2) - stats.norm.cdf(y[0] - y[1]), delay.pdf(t) - y[1]]

    return fun


@traced
def waveforms():
    return lambda t, y: [signal.square(5 * t, duty=0.2) - y[0], signal.sawtooth(4 * t) - y[1]]


@traced
def spinning_body():
    inertia = np.diag([1.0, 2.0, 2.5])

    def fun(t, y):
        q, w = y[:4], y[4:]
        down = Rotation.from_quat(q).inv().apply([0, 0, -1])
        torque = np.cross([0, 0, 0.3], down) - np.cross(w, inertia @ w)
        dq = 0.5 * np.append(q[3] * w + np.cross(q[:3], w), -q[:3].dot(w))
        return np.hstack([dq, la.inv(inertia).dot(torque)])

    return {"fun": fun, "y0": [0.1, 0, 0, 1, 0.3, 1, 0.2]}


@traced
def swarm_by_distances():
    def fun(t, y):
        x = y.reshape(-1, 2)
        gaps = distance.squareform(distance.pdist(x))
        np.fill_diagonal(gaps, np.inf)
        pull = np.exp(-distance.cdist(x, x, "sqeuclidean")) - 0.1 / gaps**2
        return np.einsum("ij,ijk->ik", pull, x[None] - x[:, None]).ravel()

    return {"fun": fun, "y0": np.sin(np.arange(10.0) ** 2)}


@traced
def bodies_with_masked_diagonal():
    def fun(t, y):
        x, v = np.split(y, 2)
        apart = x.reshape(3, 1, 2) - x.reshape(1, 3, 2)
        cubes = la.norm(apart, axis=2)
        cubes[cubes > 0] = cubes[cubes > 0] ** -3
        return np.r_[v, -(apart * cubes[..., np.newaxis]).sum(1).ravel()]

    return {"fun": fun, "y0": [1, 0, -1, 0, 0, 0.1, 0.35, 0.53, 0.35, 0.53, -0.7, -1.06]}


@traced
def sparse_idioms():
    n = 20
    first = sparse.diags([-1.0, 1.0], [0, 1], shape=(n, n)).tolil()
    mass = sparse.identity(n, format="csc") * 2 + 0.1 * first.tocsc()
    factors, solve = sparse_linalg.splu(mass), sparse_linalg.factorized(mass)

    def fun(t, u):
        operator = -first.T @ sparse.diags(1 + u**2) @ first + np.cos(t) * first.tocsr()
        return factors.solve(operator * u) + solve(first.dot(u)) - sparse_linalg.spsolve(mass, u)

    return {"fun": fun, "y0": np.sin(np.arange(n) / 3)}


@traced
def sparse_built_inside():
    def fun(t, u):
        n = len(u)
        ones = np.ones(n)
        second = sparse.spdiags([ones, -2 * ones, ones], [-1, 0, 1], n, n)
        plane = sparse.kron(sparse.eye(1), second).tocsr()
        return plane @ u

    return {"fun": fun, "y0": np.arange(8.0)}


@traced
def vorticity_by_fft():
    k = fft.fftfreq(12, 1 / 12)
    kx, ky = np.meshgrid(k, k[:7], indexing="ij")
    squares = kx**2 + ky**2

    def fun(t, y):
        w = fft.rfft2(y.reshape(12, 12))
        stream = np.divide(w, squares, out=np.zeros_like(w), where=squares > 0)
        u, v, wx, wy = (np.fft.irfft2(1j * x) for x in (ky * stream, -kx * stream, kx * w, ky * w))
        change = -np.fft.rfft2(u * wx + v * wy) - 0.05 * squares * w
        change[squares > 16] = 0
        return fft.irfft2(change).ravel()

    x = np.arange(12) * pi / 6
    return {"fun": fun, "y0": (np.outer(sin(x), sin(2 * x)) + np.cos(x)).ravel()}


@traced
def schroedinger_in_fourier_space():
    k = np.fft.fftfreq(16, 1 / 4)

    def fun(t, spectrum):
        psi = np.fft.ifft(spectrum)
        return -0.5j * k**2 * spectrum + 1j * np.fft.fft(np.abs(psi) ** 2 * psi)

    return {"fun": fun, "y0": np.fft.fft(1 / np.cosh(np.linspace(-3, 3, 16)))}


@traced
def gradient_and_integrals():
    x = np.linspace(0, 4, 15) ** 1.1

    def fun(t, u):
        upstream = integrate.cumulative_trapezoid(u, x, initial=0)
        du = 0.05 * np.gradient(np.gradient(u, x), x) + u * (1 - np.trapezoid(u, x) - upstream)
        du[[0, -1]] = 0
        return du + 0.01 * integrate.simpson(u**2, x=x)

    return {"fun": fun, "y0": exp(-((x - 2) ** 2))}


@traced
def image_filters():
    def fun(t, y):
        u = y.reshape(8, 8)
        blur = signal.convolve2d(u, np.ones((3, 3)) / 9, mode="same", boundary="symm")
        return (0.1 * ndimage.laplace(u, mode="wrap") + blur - u**3).reshape(-1)

    return {"fun": fun, "y0": sin(np.arange(64.0))}


@traced
def lindblad_by_kron():
    flip, eye = np.array([[0, 1], [1, 0]]), np.identity(2)

    def fun(t, rho):
        h = np.cos(t) * flip + np.diag([rho[0].real, 0])
        return -1j * (np.kron(h, eye) - np.kron(eye, h.T)).dot(rho)

    return {"fun": fun, "y0": np.array([1, 0, 0, 0], complex)}


@traced
def upwind_with_limiter():
    def fun(t, u):
        jumps = np.diff(np.pad(u, 2, mode="wrap"))
        a, b = jumps[:-1], jumps[1:]
        slope = 0.5 * (np.sign(a) + np.sign(b)) * np.minimum(np.abs(a), np.abs(b))
        return -np.diff(np.r_[u[-1], u] + 0.5 * slope[:-1])

    return {"fun": fun, "y0": exp(sin(np.arange(8) * pi / 4 + 0.1))}


@traced
def network_by_edges():
    edges = np.array([[0, 1], [1, 2], [2, 0], [2, 3]])

    def fun(t, phase):
        rates = np.arange(4) / 4
        pull = np.sin(phase[edges[:, 1]] - phase[edges[:, 0]])
        np.add.at(rates, edges[:, 0], pull)
        order = np.mean(np.exp(1j * phase))
        return rates + abs(order) * np.sin(np.angle(order) - phase)

    return {"fun": fun, "y0": [0, 1, 2.5, 3]}


@traced
def reactions_by_name():
    reactions = [({"A": 2}, {"B": 1}, 0.7), ({"B": 1}, {"A": 2}, 0.2)]

    def fun(t, y):
        amount, change = dict(zip("AB", y, strict=True)), collections.defaultdict(float)
        for taken, made, k in reactions:
            rate = k * np.prod([amount[name] ** n for name, n in taken.items()])
            for name in "AB":
                change[name] += (made.get(name, 0) - taken.get(name, 0)) * rate
        return np.fromiter(change.values(), float)

    return fun


@traced
def splines_built_inside():
    nodes = np.linspace(0, 1, 6)

    def fun(t, y):
        feed = interpolate.interp1d([0, 1, 2, 4], [0, 2, 1, 3], kind="quadratic")(t)
        return feed - interpolate.CubicSpline(nodes, y)(nodes**2) - np.interp(t / 3, nodes, y)

    return {"fun": fun, "y0": nodes}


@traced
def held_samples_to_the_end():
    hold = interpolate.interp1d([0, 1, 2, 3], [1, -1, 2, 5], kind="previous")
    return lambda t, y: [hold(t) - y[0], (t >= 3) - y[1]]


@traced
def engine_map():
    grid = np.linspace(-1, 2, 6)
    table = np.sin(np.add.outer(grid, 2 * grid))
    smooth = interpolate.RectBivariateSpline(grid, grid, table)
    flat = interpolate.RegularGridInterpolator((grid, grid), table)
    return lambda t, y: [smooth(y[0], y[1])[0][0] - y[0], flat([y[0], y[1]]).item() - y[1]]


@traced
def pandas_tables():
    pd = pytest.importorskip("pandas")

    log = pd.DataFrame({"time": [0, 0.7, 1.5, 2.2], "feed": [1.0, 3, 0, 2]})
    rates = pd.Series({"decay": 0.4})

    def fun(t, y):
        held = log[log.time <= t].feed.iloc[-1] + log.loc[int(t), "feed"]
        return [np.interp(t, log["time"], log["feed"]) - rates["decay"] * y[0], held - rates.decay]

    return fun


@traced
def schedules():
    starts, levels = [0.5, 1.2, 2.0], [0, 2, -1, 1]
    windows = {(0.3, 0.31): 40.0, (2.5, 2.6): -3.0}

    def fun(t, y):
        burst = sum(size for (a, b), size in windows.items() if a <= t < b)
        nearest = np.abs(np.array(starts) - t).argmin()
        match math.floor(t) % 2:
            case 0:
                shift = starts[nearest]
            case _:
                shift = round(2 * t) / 4
        return [levels[bisect.bisect(starts, t)] - y[0], burst + shift - y[1]]

    return fun


@traced
def saturating_controller():
    def fun(t, y):
        error = (y[0] - 3 * t + pi) % (2 * pi) - pi
        wanted = -2 * error - y[1]
        applied = sorted([-1, wanted, 1])[1]
        y = np.where(np.abs(y) < 1e-12, 0, y).clip(max=5)
        return [y[1], applied + math.copysign(0.1, math.cos(2 * t))]

    return fun


@traced
def clamped_in_place():
    def fun(t, y):
        y = y.copy()
        y[y < 0.3] = 0.3
        growth = np.min(y / (1 + y))
        return np.select([y > 0.8, y > 0.4], [-y, -growth], default=-0.1)

    return fun


@traced
def vectorized_branches():
    @np.vectorize
    def valve(level):
        if level < 0.6:
            return 0.0
        return math.expm1(level - 0.6)

    return lambda t, y: np.piecewise(t, [t < 1, t >= 1], [1, lambda t: 1 / t]) - valve(y)


@traced
def fixed_newton_steps():
    def fun(t, y):
        anomaly = y[0]
        for _ in range(6):
            anomaly -= (anomaly - 0.3 * math.sin(anomaly) - y[0]) / (1 - 0.3 * math.cos(anomaly))
        return [1.0, math.cos(anomaly)]

    return fun


@traced
def opaque_functions_of_time():
    from scipy import optimize, special

    turn = np.array([[0, 1.0], [-1, 0]])

    def supply(t):
        return optimize.brentq(lambda x: x**3 + x - t, -1, 3, xtol=1e-14)

    def fun(t, y):
        memory = integrate.quad(math.cos, 0, t)[0] + special.struve(0, t)
        return linalg.expm(turn * t) @ y * 0.3 + supply(t) + memory

    return fun


@traced
def inner_solve_of_constants():
    from bplint import BorelPadeLaplace

    def fun(t, y):
        inner = integrate.solve_ivp(
            lambda s, u: np.zeros(1) - u, (0, 1), [1.0], BorelPadeLaplace, rtol=1e-12, atol=1e-12
        )
        return -inner.y[0, -1] * y

    return {"fun": fun, "t_span": (0, 1)}


@traced
def vectorized_with_args():
    def fun(t, y, k):
        d = np.empty(y.shape)
        d[0, :], d[1, :] = y[1], -k * np.sin(y[0])
        return d

    return {"fun": fun, "vectorized": True, "args": (2.0,)}


@traced
def factored_mass_matrix():
    def fun(t, y):
        mass = np.array([[2 + np.cos(y[0]), 0.3], [0.3, 1]], dtype=np.float64)
        step = linalg.cho_solve(linalg.cho_factor(mass), -y)
        return step + la.pinv(np.vstack([mass, [1, 0]])) @ [1, 0, t] / la.det(mass)

    return fun


@traced
def backwards_through_switches():
    def fun(t, y):
        return [abs(t - 1) * (2 if y[1] > 0.9 else 1), -np.floor(t) / 3 - math.fmod(t, 0.8)]

    return {"fun": fun, "t_span": (3, -1)}


@traced
def masks_on_a_scalar():
    def stimulus(t):
        t = np.asarray(t, dtype=float)
        out = np.zeros_like(t)
        on = (t > 1) & (t < 2)
        out[on] = 1 + t[on]
        return out

    return lambda t, y: stimulus(t) - y
