"""Solves that PyTorch can differentiate, of models that stay NumPy code."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from ._driver.gradients.bridge import Bridge, missing

try:
    import torch
except ImportError as error:
    raise missing("PyTorch", "torch") from error

__all__ = ["solve"]


def _double(tensor: Any) -> Any:
    """On the host, as NumPy has no half types."""
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy(force=True)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, bridge: Bridge, wanted: list[bool], *tensors: Any) -> Any:
        y0, arrays = tensors[0], [*map(_double, tensors)]
        kind = complex if y0.is_complex() else float
        if any(wanted):
            y, ctx.gradients = bridge.linearised(arrays, wanted, kind)
        else:
            y = bridge.values(arrays, kind)
        ctx.wanted, ctx.layouts = wanted, [{"dtype": x.dtype, "device": x.device} for x in tensors]
        return torch.as_tensor(y)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, w: Any) -> Any:
        found = iter(ctx.gradients(_double(w).conj()))
        return None, None, *(
            torch.as_tensor(next(found), **layout) if is_wanted else None
            for is_wanted, layout in zip(ctx.wanted, ctx.layouts, strict=True)
        )  # fmt: skip


def _tensor(value: Any) -> Any:
    """`torch.as_tensor` would cut the tensors in a list off from their gradients."""
    if isinstance(value, list | tuple) and value:
        return torch.stack([*map(_tensor, value)])
    if not isinstance(value, torch.Tensor):
        is_complex = torch.as_tensor(value).is_complex()
        return torch.tensor(value, dtype=torch.complex128 if is_complex else torch.float64)
    return value if value.is_floating_point() or value.is_complex() else value.double()


def solve(
    fun: Callable[..., Any],
    t_span: Sequence[Any],
    y0: Any,
    t_eval: Any,
    args: Sequence[Any] = (),
    **options: Any,
) -> Any:
    """Solve an initial value problem, so that ``backward`` passes through it.

    The solve runs on the host in double precision. Its gradient is that of `bplint.solve_vjp`.
    There are no second derivatives.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y, *args)``. It gets NumPy arrays, and is written with NumPy.
    t_span : (float, float)
        The interval (t0, tf).
    y0 : tensor or array_like, shape (n,)
        The initial state.
    t_eval : tensor or array_like, shape (k,)
        The times at which to give the solution.
    args : tuple, optional
        Further arguments for `fun`, the events and the jumps. They may hold tensors, within lists,
        dicts, dataclasses and other objects.
    **options
        As for `bplint.solve`, such as `rtol`, `atol` and `jumps`.

    Returns
    -------
    y : torch.Tensor, shape (n, k)
        The solution, differentiable by `y0` and by the real floating tensors in `args`. It is NaN
        throughout if the solve fails, and after a terminal event. Its type is the widest among
        the tensors, or double precision if there are none.
    """
    bridge = Bridge(fun, t_span, _tensor(y0), t_eval, args, options, torch.Tensor)
    tensors = bridge.take_arrays()
    wanted = [x.requires_grad and torch.is_grad_enabled() for x in tensors]
    bridge.check(wanted, [x.is_complex() for x in tensors])
    y = _Solve.apply(bridge, wanted, *tensors)
    # Plain numbers in y0 keep their digits, but do not choose the type of the result.
    given = [x for x in tensors[not isinstance(y0, torch.Tensor) :] if x.is_floating_point()]
    if given and not y.is_complex():
        y = y.to(given[0].device, reduce(torch.promote_types, [x.dtype for x in given]))
    return y
