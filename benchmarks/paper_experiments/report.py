"""Writes the figures, tables and single values that the documentation includes."""

import csv
import io
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from .runs import Run

TIME_LABEL = "processor time (s)"


@dataclass(frozen=True)
class Report:
    folder: Path

    def figure(self, name: str, figure: Figure) -> None:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=100)
        # A palette makes the file a third of the size, and these files are under version control.
        image = Image.open(buffer).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
        image.save(self.folder / f"{name}.png", optimize=True)
        print(f"{name}.png", flush=True)

    def table(self, name: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        with (self.folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([header, *rows])
        print(f"{name}.csv", flush=True)

    def values(self, name: str, values: Mapping[str, str]) -> None:
        """Write reStructuredText substitutions, so that no measured number is typed into prose."""
        lines = [f".. |{key}| replace:: {text}\n" for key, text in values.items()]
        (self.folder / f"{name}.inc").write_text("".join(lines), encoding="utf-8")

    def describe_machine(self, cap: float) -> None:
        software = (
            f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
        )
        machine = f"{processor_name()}, {platform.system()}, {software}"
        self.values("machine", {"machine": machine, "cap": f"{cap:g} s"})


def processor_name() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def scientific(value: float) -> str:
    """Two digits and a bare exponent, as in 1.4e-7."""
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e").removesuffix("e0")


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, and its axes in reading order."""
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def draw_runs(
    ax: Axes, runs: Sequence[Run], x: Sequence[float], measure: Callable[[Run], float]
) -> None:
    """One method's curve. A capped run is drawn hollow and a failed one as a cross."""
    method, places = runs[0].method, np.array(x, float)
    y, status = np.array([measure(run) for run in runs]), np.array([run.status for run in runs])
    look: dict[str, Any] = {"color": method.color, "marker": method.marker, "markersize": 5}
    ax.plot(places, y, color=method.color, linewidth=1.2)
    ax.plot(places[status == "finished"], y[status == "finished"], linestyle="", **look)
    ax.plot([], [], label=method.name, **look)
    ax.plot(places[status == "capped"], y[status == "capped"], linestyle="", mfc="white", **look)
    ax.plot(places[status == "failed"], y[status == "failed"], "x", color=method.color)
    ax.grid(True, alpha=0.3)


def add_legend(figure: Figure, ax: Axes) -> None:
    """The legend of `ax`, under the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    columns = len(labels) if len(labels) < 5 else 4
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def unfinished(runs: Iterable[Run]) -> str:
    """A note on the runs that a plot against the error cannot show."""
    missing: dict[str, list[str]] = {}
    for run in runs:
        if not run.finished:
            missing.setdefault(f"{run.method.name} {run.status}", []).append(f"{run.tolerance:.0e}")
    return "\n".join(f"{what}: {', '.join(tolerances)}" for what, tolerances in missing.items())
