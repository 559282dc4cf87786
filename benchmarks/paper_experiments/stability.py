"""Section 3 of the paper: stability regions, and their size against the order."""

from collections.abc import Sequence

import numpy as np

from bplint.stability import plot_stability_region, real_stability_limit, stability_function

from .report import Report, panels, scientific
from .runs import PUBLISHED, TAYLOR, Runner

Pade = tuple[int, int]
Extent = tuple[float, float, float, float]


def reproduce(runner: Runner, report: Report) -> None:
    resolution, orders = 40 if runner.quick else 300, range(2, 11)
    families: list[tuple[str, list[Pade], Extent | None]] = [
        ("regions_taylor", [(k - 1, 0) for k in orders], (-8, 6, -7, 7)),
        ("regions_diagonal", [((k - 1) // 2, k // 2) for k in orders], (-16, 8, -12, 12)),
        ("regions_numerator_one", [(1, k - 2) for k in orders], None),
        ("regions_order_ten", [(9 - degree, degree) for degree in range(10)], None),
    ]
    for name, types, extent in families:
        draw_regions(report, name, types, extent, resolution)
    values = limits_by_order(report) | limits_by_type(report)
    report.values("stability", values)


def draw_regions(
    report: Report, name: str, types: Sequence[Pade], extent: Extent | None, resolution: int
) -> None:
    figure, axes = panels(3, 3, 8.4) if len(types) == 9 else panels(3, 4, 7.6)
    for ax, (top, bottom) in zip(axes, types, strict=False):
        order, color = top + bottom + 1, (PUBLISHED if bottom else TAYLOR).color
        plot_stability_region(
            order, (top, bottom), ax=ax, extent=extent, resolution=resolution, color=color
        )
        ax.set_title(f"K = {order}, [{top}/{bottom}]")
        ax.axvline(0, color="gray", linewidth=0.5)
    for ax in axes[len(types) :]:
        ax.remove()
    report.figure(name, figure)


def limits_by_order(report: Report) -> dict[str, str]:
    orders = np.arange(2, 21)
    taylor = np.array([real_stability_limit(k, (k - 1, 0)) for k in orders])
    summed = np.array([real_stability_limit(k) for k in orders])
    # The paper's slopes are for K up to 12.
    fitted = orders <= 12
    slopes = [np.polyfit(orders[fitted], limits[fitted], 1)[0] for limits in (taylor, summed)]

    figure, (ax,) = panels(1, 1, 3.6)
    ax.plot(orders, summed, "o-", color=PUBLISHED.color, label="BPL, near-diagonal")
    ax.plot(orders, taylor, "D-", color=TAYLOR.color, label="Taylor")
    ax.set(xlabel="order K", ylabel="real stability limit", xticks=orders, ylim=(0, None))
    ax.grid(alpha=0.3)
    ax.legend()
    report.figure("limits_by_order", figure)
    shown = fitted | (orders == 20)
    report.table(
        "limits_by_order",
        ["K", *orders[shown]],
        [
            [name, *(f"{limit:.2f}" for limit in limits[shown])]
            for name, limits in (("Taylor", taylor), ("BPL", summed))
        ],
    )
    other_rules = [real_stability_limit(10, n_nodes=n) / summed[8] - 1 for n in (20, 200)]
    return {
        "slope-taylor": f"{slopes[0]:.3f}",
        "slope-bpl": f"{slopes[1]:.2f}",
        "limit-2": f"{summed[0]:.2f}",
        "limit-10": f"{summed[8]:.1f}",
        "limit-10-taylor": f"{taylor[8]:.1f}",
        "limit-12": f"{summed[10]:.1f}",
        "limit-20": f"{summed[18]:.1f}",
        "limit-nodes": scientific(max(map(abs, other_rules))),
    }


def limits_by_type(report: Report) -> dict[str, str]:
    types = [(9 - degree, degree) for degree in range(10)]
    limits = [real_stability_limit(10, pade) for pade in types]
    z = -np.arange(0.01, 4, 0.01)
    errors = [abs(stability_function(z, 10, pade) - np.exp(z)) for pade in types]
    accurate = [-z[np.argmax(error > 1e-6) - 1] for error in errors]
    report.table(
        "limits_by_type",
        ["Type", *(f"[{top}/{bottom}]" for top, bottom in types)],
        [
            ["Stable to", *(f"{limit:.1f}".replace("inf", "∞") for limit in limits)],
            ["Within 1e-6 to", *(f"{radius:.2f}" for radius in accurate)],
        ],
    )
    with_fewer_nodes = real_stability_limit(10, (1, 8), n_nodes=20)
    return {"limit-1-8": f"{limits[8]:.0f}", "limit-1-8-few-nodes": f"{with_fewer_nodes:.0f}"}
