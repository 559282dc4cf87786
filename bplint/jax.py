"""Solves that JAX can differentiate, of models that stay NumPy code."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ._driver.gradients.bridge import Bridge, missing

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise missing("JAX", "jax") from error

__all__ = ["solve"]


def _layout(array: Any) -> Any:
    return jax.ShapeDtypeStruct(jnp.shape(array), jnp.result_type(array))


def solve(
    fun: Callable[..., Any],
    t_span: Sequence[Any],
    y0: Any,
    t_eval: Any,
    args: Sequence[Any] = (),
    **options: Any,
) -> Any:
    """Solve an initial value problem under ``jax.jit``, ``jax.grad`` and ``jax.vmap``.

    The solve runs on the host in double precision, one member of a batch at a time. Its gradient
    is that of `bplint.solve_vjp`. There are no second derivatives, and no ``jax.jvp``.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y, *args)``. It gets NumPy arrays, and is written with NumPy.
    t_span : (float, float)
        The interval (t0, tf).
    y0 : array_like, shape (n,)
        The initial state.
    t_eval : array_like, shape (k,)
        The times at which to give the solution.
    args : tuple, optional
        Further arguments for `fun`, the events and the jumps. They may hold JAX arrays, within
        lists, dicts, dataclasses and other objects.
    **options
        As for `bplint.solve`, such as `rtol`, `atol` and `jumps`.

    Returns
    -------
    y : jax.Array, shape (n, k)
        The solution, differentiable by `y0` and by the real floating arrays in `args`. It is NaN
        throughout if the solve fails, and after a terminal event.
    """
    y0 = jnp.asarray(y0)
    y0 = y0.astype(jnp.result_type(y0, float))
    bridge = Bridge(fun, t_span, y0, t_eval, args, options, jax.Array)
    floating = [x for x in bridge.arrays if jnp.issubdtype(x.dtype, jnp.floating)]
    dtype = jnp.result_type(y0, *floating)
    on_host = partial(jax.pure_callback, vmap_method="sequential")

    def values(*arrays: Any) -> Any:
        layout = jax.ShapeDtypeStruct(bridge.shape, dtype)
        return on_host(partial(bridge.values, dtype=dtype), layout, arrays)

    def forward(*primals: Any) -> Any:
        arrays = [x.value for x in primals]
        wanted = {
            i: ()  # as keys, these stay known while the arrays are traced
            for i, x in enumerate(primals)
            if x.perturbed and jnp.issubdtype(jnp.result_type(x.value), jnp.inexact)
        }
        bridge.check([i in wanted for i in range(len(arrays))], [*map(jnp.iscomplexobj, arrays)])
        return values(*arrays), (arrays, wanted)

    def backward(residuals: Any, w: Any) -> Any:
        arrays, wanted = residuals
        flags = [i in wanted for i in range(len(arrays))]
        layouts = [_layout(arrays[i]) for i in sorted(wanted)]

        # JAX may call this any number of times, so it solves again and keeps nothing.
        def gradients(arrays: Any, w: Any) -> Any:
            found = bridge.linearised(arrays, flags, dtype)[1](np.asarray(w))
            return [x.astype(layout.dtype) for x, layout in zip(found, layouts, strict=True)]

        if not wanted or isinstance(w, jax.custom_derivatives.SymbolicZero):
            return (None,) * len(arrays)
        found = iter(on_host(gradients, layouts, arrays, w))
        return tuple(next(found) if flag else None for flag in flags)

    differentiable = jax.custom_vjp(values)
    differentiable.defvjp(forward, backward, symbolic_zeros=True)
    return differentiable(*bridge.take_arrays())
