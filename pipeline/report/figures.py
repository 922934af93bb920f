"""The report's pictures, as SVG. Shapes and hatching carry every meaning that a colour does."""

import io
from base64 import b64encode
from collections.abc import Callable, Mapping
from functools import wraps
from itertools import cycle
from textwrap import fill, shorten
from typing import Any, ParamSpec
from warnings import catch_warnings

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from pipeline.report.numbers import percent, typeset
from pipeline.store.database import Row

_P = ParamSpec("_P")
_BLUE, _ORANGE, _GREY = "#1F5A96", "#C8551B", "#555555"
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "svg.hashsalt": "tankrisk",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#DDDDDD",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "figure.constrained_layout.use": True,
}
_ESTIMATES = {"lower": ("<", ":"), "best": ("o", "-"), "upper": (">", "--")}


def _picture(draw: Callable[_P, Figure]) -> Callable[_P, str]:
    """Makes a drawing function return the address of its image."""

    @wraps(draw)
    def address(*args: _P.args, **kwargs: _P.kwargs) -> str:
        svg = io.BytesIO()
        with matplotlib.rc_context(_STYLE), catch_warnings(action="ignore"):  # a name may need a glyph that we lack
            draw(*args, **kwargs).savefig(
                svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
            )
        return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"

    return address


def _axes(height: float, width: float = 4.8) -> tuple[Figure, Any]:
    figure = Figure((width, height))
    return figure, figure.subplots()


def _powers_of_ten(axes: Any, name: str, values: list[float]) -> None:
    decades = np.floor(np.log10(min(values)) - 0.05), np.ceil(np.log10(max(values)) + 0.05)
    axes.set(**{f"{name}scale": "log", f"{name}lim": 10.0 ** np.array(decades)})
    axis = getattr(axes, f"{name}axis")
    axis.set_major_locator(LogLocator(numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda x, _: _power(x)))
    axis.set_minor_formatter(NullFormatter())


def _power(value: float) -> str:
    return typeset(value).removeprefix("1 × ")


def _label(text: str, width: int = 26) -> str:
    return fill(text if len(text) <= 2 * width else text[: 2 * width - 1] + "…", width)


@_picture
def frequencies(estimates: list[Row], generic: list[Row]) -> Figure:
    sites = list(dict.fromkeys(row["site_id"] for row in estimates))
    figure, axes = _axes(1.2 + 0.29 * (len(sites) + len(generic)))
    for y, site in enumerate(sites):
        own = [row["per_tank_year"] for row in estimates if row["site_id"] == site]
        axes.plot([min(own), max(own)], [y, y], color=_BLUE, linewidth=1)
    for estimate, (marker, _) in _ESTIMATES.items():
        if points := [(r["per_tank_year"], sites.index(r["site_id"])) for r in estimates if r["estimate"] == estimate]:
            axes.plot(*zip(*points, strict=True), marker, color=_BLUE, label=estimate)
    rates = [row["per_tank_year"] for row in generic]
    axes.plot(rates, len(sites) + np.arange(len(rates)), "D", color=_ORANGE, markerfacecolor="white", label="published")
    names = sites + [row["reference"] for row in generic]
    axes.set_yticks(range(len(names)), [_label(name, 24) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="Failures per tank-year")
    _powers_of_ten(axes, "x", [x for x in rates + [row["per_tank_year"] for row in estimates] if x > 0] or [1e-9])
    axes.grid()
    figure.legend(loc="outside upper right", ncols=4, handletextpad=0, columnspacing=1)
    return figure


@_picture
def crash_density(paths: list[Row], density: Callable[[Any, Any], Any]) -> Figure:
    """In each runway's own frame: along its centreline, and across it."""
    figure, axes = _axes(3.6)
    reach = 1.3 * max(5, *(row["distance_km"] for row in paths))
    distance, angle = np.meshgrid(np.linspace(0, 1.5 * reach, 50), np.linspace(0, 180, 91))
    along, across = distance * np.cos(np.radians(angle)), distance * np.sin(np.radians(angle))
    powers = np.log10(np.maximum(density(distance, angle), 1e-300))
    bands = axes.contourf(along, across, powers, range(-18, 1, 2), cmap="Blues", extend="both", alpha=0.55)
    lines = axes.contour(bands, colors=_GREY, linewidths=0.5, linestyles="solid")
    spots = [(reach * 0.82 * np.cos(a), reach * 0.82 * np.sin(a)) for a in np.radians([22, 68, 108, 152])]
    axes.clabel(lines, fmt=lambda power: _power(10.0**power), fontsize=8.5, manual=spots, colors="black")
    for row, marker in zip(paths[:8], "os^DvP<X", strict=False):
        theta = np.radians(abs(row["angle_deg"]))
        name = shorten(" ".join(filter(None, (row["runway"], row["direction"] and f"from {row['direction']}"))), 24)
        axes.plot(
            row["distance_km"] * np.cos(theta),
            row["distance_km"] * np.sin(theta),
            marker,
            color=_ORANGE,
            markeredgecolor="black",
            clip_on=False,
            label=f"{name}, {row['movement']}",
        )
    axes.set(xlim=(-reach, reach), ylim=(0, reach), aspect="equal")
    axes.set(xlabel="km from the runway's end, along θ = 0", ylabel="km from the centreline")
    figure.legend(loc="outside lower center", ncols=2, handletextpad=0, title="The site, as seen from each path")
    return figure


@_picture
def liquid(rows: list[Row]) -> Figure:
    figure, axes = _axes(1.1 + 0.25 * len(rows))
    left = np.zeros(len(rows))
    for column, name, colour, hatch in (
        ("kept_in_bund", "kept in bund", "#CFE0F1", ""),
        ("held_by_walls", "held by walls", "#8FB3D9", "////"),
        ("escaped", "escaped", _ORANGE, "xxxx"),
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


@_picture
def exceedance(rows: list[Row]) -> Figure:
    figure, axes = _axes(3.1)
    for (estimate, (marker, line)), colour in zip(_ESTIMATES.items(), cycle((_GREY, _BLUE, _ORANGE))):
        if points := sorted({(row["volume_m3"], row["per_year"]) for row in rows if row["estimate"] == estimate}):
            volumes, rates = zip((0, points[0][1]), *points, strict=True)
            axes.step(
                volumes,
                rates,
                line,
                where="pre",
                marker=marker,
                markevery=slice(1, None),
                markersize=4,
                color=colour,
                label=estimate,
            )
    _powers_of_ten(axes, "y", [row["per_year"] for row in rows])
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,g}"))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.set(xlabel="Spill outside the walls, m³", ylabel="Spills this large or larger, per year")
    axes.grid()
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@_picture
def tornado(swings: Mapping[str, tuple[float, float]]) -> Figure:
    """The relative change in a result at each input's low and high value, largest first."""
    figure, axes = _axes(1.1 + 0.36 * len(swings))
    low, high = np.array(list(swings.values())).T
    common = {"height": 0.6, "edgecolor": "#222222", "linewidth": 0.5}
    axes.barh(range(len(swings)), low, color="#CFE0F1", label="input low", **common)
    axes.barh(range(len(swings)), high, color=_ORANGE, hatch="////", label="input high", **common)
    axes.set_yticks(range(len(swings)), list(swings), fontsize=8)
    axes.use_sticky_edges = False
    axes.set(ylim=(len(swings) - 0.5, -0.5), xlabel="Change in the result")
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(axis="x")
    figure.legend(loc="outside upper right", ncols=2)
    return figure
