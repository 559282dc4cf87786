"""The way back: the adjoint along the steps of a finished solve."""

import math
from contextlib import suppress
from itertools import pairwise
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..._engine.sliding.instant import Point
from ..._engine.solution import PackedSolution
from ..._engine.variation.directions import Reals
from ..._kernel.adjoint.sweep import Sweep
from ..._kernel.summation.dense import evaluate
from ..._quadrature import gauss_laguerre
from ..job import Result
from .instants import Branch, Jump, Projection, Side, Switching
from .primal import Irreversible, PrimalSolve, TracedActions

# The sweep estimates the error within a step, of order 8, but keeps only its end, of order 14.
LOOSENING, POWER = 0.5, 0.68
LOOSER_ATOL = 30  # the most that `atol` gains in the same way
LEAST_SHARE = 1e-6  # of `rtol` times the largest component, which stands in for a smaller `atol`

Outputs = dict[int, list[tuple[int, float]]]


class Piece(NamedTuple):
    """Steps on one branch, with the switches as at `middle`, and what happens at their start."""

    steps: range
    branch: Branch
    middle: Point
    changes: list[Jump | Switching | Projection]


class Reverse:
    """Raises Irreversible or NotDifferentiable unless the sweep would be exact."""

    @np.errstate(all="ignore")
    def __init__(self, primal: PrimalSolve, result: Result) -> None:
        sol = self.sol = result["sol"]
        if not isinstance(sol, PackedSolution):
            raise Irreversible("a solve without steps")
        actions, limits = primal.actions, primal.engine.settings.limits
        self.calls = actions.calls if isinstance(actions, TracedActions) else {}
        self.ts, self.way = sol.ts.tolist(), math.copysign(1, primal.job.t_bound - primal.job.t0)
        self.offsets, self.rule = sol.offsets.tolist(), gauss_laguerre(sol.form[2])
        self.records = sol.records.copy() if primal.keeps_sol else sol.records
        self.times = (sol.ts[:-1] + sol.ts[1:]) / 2
        bounds = np.column_stack([sol.offsets[:-1], sol.offsets[1:]])
        self.middles = evaluate(self.rule, sol.form[0], False, sol.records, self.times, bounds).T
        self.pieces = self.cut_into_pieces(primal)
        self.outputs = self.place_outputs(result["t"], primal.job.t_eval is None)
        self.is_stiff, self.lock = result["stats"]["implicit_steps"] > 0, Lock()

        peaks, rtol = abs(self.middles).max(axis=0), float(np.min(limits.rtol))
        self.rtol, largest = max(rtol, LOOSENING * rtol**POWER), peaks.max() or 1
        self.atol = np.maximum(limits.atol + 0 * peaks, LEAST_SHARE * rtol * largest)
        self.sizes = np.maximum(peaks, min(largest, 1)) + self.atol / rtol
        self.atol *= min(self.rtol / rtol, LOOSER_ATOL)

    def states_at(self, step: int, t: float | Reals) -> Reals:
        record = self.records[self.offsets[step] : self.offsets[step + 1]]
        return evaluate(self.rule, self.middles.shape[1], False, record, t)

    def cut_into_pieces(self, primal: PrimalSolve) -> list[Piece]:
        starts, programs = zip(*primal.branches, strict=True)
        whole = primal.parameters.are_whole()
        known = {x: Branch(x, motion, whole) for x, motion in primal.motions.items()}
        which = np.searchsorted(self.way * np.array(starts), self.way * self.sol.ts[:-1], "right")
        branches = [known[programs[i - 1]] for i in which.tolist()]
        middles = [*map(Point, self.times.tolist(), self.middles)]
        if not self.calls.keys() <= set(self.ts[:-1]):
            raise Irreversible("a jump at the end")
        firsts, last = [], None
        for i, branch in enumerate(branches):
            mode = branch, len(branch.switches) and branch.decisions(middles[i]).tobytes()
            if mode != last or self.ts[i] in self.calls:
                firsts.append(i)
            last = mode

        pieces = []
        for first, end in pairwise([*firsts, len(branches)]):
            t = self.ts[first]
            before, after = (
                Side(branches[i], middles[i], Point(t, self.states_at(i, t)))
                for i in (max(first - 1, 0), first)
            )
            scale = self.ts[min(first + 2, end)] - self.ts[max(first - 2, 0)]
            piece = Piece(range(first, end), after.branch, after.middle, [])
            if t in self.calls:
                sides = (before, after) if first else None
                piece.changes.append(Jump(t, self.calls[t], sides, scale))
            elif first:
                piece.changes.append(Switching(before, after, scale))
            if after.branch.motion is not None:
                piece.changes.append(Projection(after.branch.motion, after.middle, after.end))
            elif not first and len((start := known[programs[0]]).switches):
                # The first step may leave a switch at once. Either side's derivative is then
                # as good as the other's, but forward mode counts that crossing.
                with suppress(Irreversible):
                    at_start = Side(start, primal.start, primal.start)
                    if (at_start.rates() != after.rates()).any():
                        piece.changes.append(Switching(at_start, after, scale))
            pieces.append(piece)
            self.check_finite(piece)
        return pieces

    def check_finite(self, piece: Piece) -> None:
        """Now, while forward mode would still find `fun` as it is."""
        tape, steps = piece.branch.tape, slice(piece.steps.start, piece.steps.stop)
        tape.hold(*piece.middle)
        slopes = tape.pull(self.times[steps], self.middles[steps], np.ones(self.middles.shape[1]))
        if not np.isfinite(slopes).all():
            raise Irreversible("a derivative of `fun` that is not finite")

    def place_outputs(self, times: Reals, has_both_sides: bool) -> Outputs:
        """The index and the time of the outputs in each step, last first.

        One that lies where two steps meet is before a switch there, but after a jump.
        """
        steps = np.searchsorted(self.way * self.sol.ts, self.way * times) - 1
        outputs: Outputs = {}
        for k in reversed(range(len(times))):
            step, t = int(steps[k]), float(times[k])
            if t not in self.calls:
                step = max(step, 0)
            elif not (has_both_sides and t in times[k + 1 : k + 2]):
                step += 1
            outputs.setdefault(step, []).append((k, t))
        return outputs

    @np.errstate(all="ignore")
    def pull(self, w: Reals) -> tuple[Reals, Reals]:
        """The gradient of the sum of w × y, by y0 and by the parameters of the tapes."""
        atol = float((self.atol[:, None] * abs(w)).max(initial=0))
        count = self.pieces[0].branch.graph.n_parameters
        sweep = Sweep(self.states_at, count, self.rtol, atol, self.sizes)
        by_state, by_parameters = sweep.by_state, sweep.by_parameters
        with self.lock:
            for piece in reversed(self.pieces) if atol else ():
                self.cover(sweep, piece, w)
                for change in reversed(piece.changes):
                    change.pull(by_state, by_parameters)
        for k, _ in self.outputs.get(-1, ()):
            by_state += w[:, k]
        return by_state, by_parameters

    def cover(self, sweep: Sweep, piece: Piece, w: Reals) -> None:
        if len(self.pieces) > 1:  # a single one is still held
            piece.branch.tape.hold(*piece.middle)
        sweep.use(piece.branch.tape, self.is_stiff)
        for step in reversed(piece.steps):
            t = self.ts[step + 1]
            for k, time in self.outputs.get(step, ()):
                if w[:, k].any():
                    sweep.cover(step, t, time)
                    sweep.add(w[:, k])
                    t = time
            sweep.cover(step, t, self.ts[step])
        sweep.collect()
