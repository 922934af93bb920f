"""The report's pictures, as SVG. Shapes and hatching carry every meaning that a colour does."""

from collections.abc import Callable, Mapping
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from pipeline.report.drawing import BLUE, GREY, ORANGE, Look, label, looks, new_axes, picture, power, powers_of_ten
from pipeline.report.numbers import percent
from pipeline.store.database import Row


def _looks(rows: list[Row]) -> dict[str, Look]:
    return looks(list(dict.fromkeys(row["estimate"] for row in rows)))


@picture
def frequencies(estimates: list[Row], generic: list[Row]) -> Figure:
    estimates = [row for row in estimates if row["per_tank_year"] is not None]
    sites, styles = list(dict.fromkeys(row["site_id"] for row in estimates)), _looks(estimates)
    figure, axes = new_axes(1.2 + 0.2 * (len(styles) // 4) + 0.29 * (len(sites) + len(generic)))
    for y, site in enumerate(sites):
        own = [row["per_tank_year"] for row in estimates if row["site_id"] == site]
        axes.plot([min(own), max(own)], [y, y], color=BLUE, linewidth=1)
    for estimate, (marker, _, _) in styles.items():
        if points := [(r["per_tank_year"], sites.index(r["site_id"])) for r in estimates if r["estimate"] == estimate]:
            axes.plot(*zip(*points, strict=True), marker, color=BLUE, label=label(estimate, 14))
    rates = [row["per_tank_year"] for row in generic]
    axes.plot(rates, len(sites) + np.arange(len(rates)), "D", color=ORANGE, markerfacecolor="white", label="published")
    names = sites + [row["reference"] for row in generic]
    axes.set_yticks(range(len(names)), [label(name, 24) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="Failures per tank-year")
    powers_of_ten(axes, "x", [x for x in rates + [row["per_tank_year"] for row in estimates] if x > 0] or [1e-9])
    axes.grid()
    figure.legend(loc="outside upper right", ncols=4, handletextpad=0, columnspacing=1)
    return figure


@picture
def crash_density(paths: list[Row], density: Callable[[Any, Any], Any]) -> Figure:
    """In each runway's own frame: along its centreline, and across it."""
    figure, axes = new_axes(3.6)
    reach = 1.3 * max(5, *(row["distance_km"] for row in paths))
    distance, angle = np.meshgrid(np.linspace(0, 1.5 * reach, 50), np.linspace(0, 180, 91))
    along, across = distance * np.cos(np.radians(angle)), distance * np.sin(np.radians(angle))
    powers = np.log10(np.maximum(density(distance, angle), 1e-300))
    bands = axes.contourf(along, across, powers, range(-18, 1, 2), cmap="Blues", extend="both", alpha=0.55)
    lines = axes.contour(bands, colors=GREY, linewidths=0.5, linestyles="solid")
    spots = [(reach * 0.82 * np.cos(a), reach * 0.82 * np.sin(a)) for a in np.radians([22, 68, 108, 152])]
    axes.clabel(lines, fmt=lambda exponent: power(10.0**exponent), fontsize=8.5, manual=spots, colors="black")
    for row, marker in zip(paths[:8], "os^DvP<X", strict=False):
        theta = np.radians(abs(row["angle_deg"]))
        name = shorten(" ".join(filter(None, (row["runway"], row["direction"] and f"from {row['direction']}"))), 24)
        axes.plot(
            row["distance_km"] * np.cos(theta),
            row["distance_km"] * np.sin(theta),
            marker,
            color=ORANGE,
            markeredgecolor="black",
            clip_on=False,
            label=f"{name}, {row['movement']}",
        )
    axes.set(xlim=(-reach, reach), ylim=(0, reach), aspect="equal")
    axes.set(xlabel="km from the runway's end, along θ = 0", ylabel="km from the centreline")
    figure.legend(loc="outside lower center", ncols=2, handletextpad=0, title="The site, as seen from each path")
    return figure


@picture
def liquid(rows: list[Row]) -> Figure:
    figure, axes = new_axes(1.1 + 0.25 * len(rows))
    left = np.zeros(len(rows))
    for column, name, colour, hatch in (
        ("kept_in_bund", "kept in bund", "#CFE0F1", ""),
        ("held_by_walls", "held by walls", "#8FB3D9", "////"),
        ("escaped", "escaped", ORANGE, "xxxx"),
    ):
        shares = np.array([row[column] for row in rows])
        axes.barh(
            range(len(rows)),
            shares,
            0.72,
            left,
            color=colour,
            hatch=hatch,
            edgecolor="#222222",
            linewidth=0.5,
            label=name,
        )
        left += shares
    axes.set_yticks(
        range(len(rows)), [f"{r['failure_mode'].replace('_', ' ')}, {percent(r['fill'])} full" for r in rows]
    )
    axes.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), xlabel="Share of the contents")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper right", ncols=3, columnspacing=1)
    return figure


@picture
def exceedance(rows: list[Row]) -> Figure:
    figure, axes = new_axes(3.1)
    for estimate, (marker, line, colour) in _looks(rows).items():
        if points := sorted({(row["volume_m3"], row["per_year"]) for row in rows if row["estimate"] == estimate}):
            volumes, rates = zip((0, points[0][1]), *points, strict=True)
            axes.step(
                volumes,
                rates,
                linestyle=line,
                where="pre",
                marker=marker,
                markevery=slice(1, None),
                markersize=4,
                color=colour,
                label=label(estimate, 14),
            )
    powers_of_ten(axes, "y", [row["per_year"] for row in rows])
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,g}"))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.set(xlabel="Spill outside the walls, m³", ylabel="Spills this large or larger, per year")
    axes.grid()
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@picture
def tornado(swings: Mapping[str, tuple[float, float]]) -> Figure:
    """The relative change in a result at each input's low and high value, largest first."""
    figure, axes = new_axes(1.1 + 0.36 * len(swings))
    low, high = np.array(list(swings.values())).T
    common = {"height": 0.6, "edgecolor": "#222222", "linewidth": 0.5}
    axes.barh(range(len(swings)), low, color="#CFE0F1", label="input low", **common)
    axes.barh(range(len(swings)), high, color=ORANGE, hatch="////", label="input high", **common)
    axes.set_yticks(range(len(swings)), list(swings), fontsize=8)
    axes.use_sticky_edges = False
    axes.set(ylim=(len(swings) - 0.5, -0.5), xlabel="Change in the result")
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(axis="x")
    figure.legend(loc="outside upper right", ncols=2)
    return figure
