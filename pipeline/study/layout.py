"""Where a study's sites and receptors stand: their facilities, and the system in which positions are given."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import Problem
from pipeline.files import units
from pipeline.files.reader import InputTable
from pipeline.files.spec import Field
from pipeline.provenance.condition import snake
from pipeline.study import settings as study_toml
from pipeline.study.crosschecks import check_references
from pipeline.study.wording import listed

GRID, DEGREES, ORIGIN, UNKNOWN = "grid", "degrees", "origin", "unknown"
_POSITION = {
    f"{axis}_m": Field(f"{axis}_m", "number", f"{way}, on the study's grid", "m")
    for axis, way in (("x", "East"), ("y", "North"))
}
#: By how much a projection may stretch a distance.
_MOST_STRETCH = 0.01


@dataclass
class Layout:
    #: For each site, its facility and the system of its position; for each receptor, its facility or ''.
    facility: pd.Series
    system: pd.Series
    receptor_facility: pd.Series
    receptor_system: str
    crs: str


def with_positions(tables: dict[str, InputTable], read: Callable[[dict[str, Field]], InputTable]) -> InputTable:
    """The sites, with x_m and y_m as positions if they can be. A study may have such columns for a use of its own."""
    sites = tables["sites"]
    named = {
        name[0]
        for name in sites.fields
        if re.fullmatch(r"[xy](_.+)?", name) and (len(name) == 1 or units.known(name[2:]))
    }
    needed = bool(len(tables["receptors"]))
    if named != {"x", "y"} and not (named and needed):
        return sites
    placed = read(_POSITION)
    kept = set(sites.fields) <= set(placed.fields) or needed
    if kept and set(_POSITION) <= set(placed.fields):
        for given, blank in (("x_m", "y_m"), ("y_m", "x_m")):
            placed.refuse(
                placed[given].notna() & placed[blank].isna(),
                blank,
                f"is blank although {given} is given",
                "Give both, or neither.",
            )
        if needed or len(placed.problems) <= len(sites.problems):
            return placed
    problem = Problem(
        "has columns for x and y that are not read as positions",
        "Name them x_m and y_m, and give both as numbers.",
        sites.files[0],
    )
    (sites.problems if needed else sites.warnings).append(problem)
    return sites


def has_grid(table: InputTable) -> pd.Series:
    typed = all(table.fields.get(name) == field or table.spec.field(name) for name, field in _POSITION.items())
    return table["x_m"].notna() & table["y_m"].notna() if typed else pd.Series(False, table.frame.index)


def read_layout(tables: dict[str, InputTable], settings: study_toml.Settings, content: bytes | None) -> Layout:
    sites, receptors = tables["sites"], tables["receptors"]
    named = _own_text(sites, "facility")
    facility = named.where(named != "", sites["site_id"])
    # Two spellings of one facility would otherwise halve its risk.
    spelling = _folded(facility).where(named != "", "site " + sites["site_id"])
    facility = facility.groupby(spelling).transform("first").astype("str")
    known = dict(zip(_folded(facility), facility, strict=True)) if len(receptors) else {}
    exact = receptors["facility"].isin(facility)
    receptors.frame["facility"] = (
        receptors["facility"]
        .where(exact, _folded(receptors["facility"]).map(known).fillna(receptors["facility"]))
        .astype("str")
    )
    if sites.whole:
        check_references(receptors, "facility", facility, "a facility of the sites")
    receptor_system = _receptor_system(receptors, sites)
    system = _site_systems(sites, facility, receptor_system, receptors)
    if (crs := _crs(sites, receptors, settings, content, system)) is None:
        system = system.mask(system == GRID, np.where(facility.duplicated(keep=False), UNKNOWN, ORIGIN))
    if len(lost := facility[system == UNKNOWN].unique()):
        message = f"Risk is not assessed for {listed(list(lost))}: a facility of several sites needs their positions"
        sites.warnings.append(Problem(message, "Give each site x_m and y_m, in one system."))
    return Layout(facility, system, receptors["facility"], receptor_system, crs or "")


def _own_text(table: InputTable, name: str) -> pd.Series:
    if name not in table.fields:
        return pd.Series("", table.frame.index, "str")
    return table[name] if table.fields[name].is_text else table.detail(name, "text").fillna("").astype("str")


def _folded(texts: pd.Series) -> pd.Series:
    return texts.map({text: snake(text) or text for text in texts.unique()}).astype("str")


def _receptor_system(receptors: InputTable, sites: InputTable) -> str:
    grid, degrees = has_grid(receptors), receptors["latitude_deg"].notna() & receptors["longitude_deg"].notna()
    receptors.refuse(~grid & ~degrees, "x_m", "has no position", "Give x_m and y_m, or latitude_deg and longitude_deg.")
    if not len(receptors):
        return ""
    if degrees.all() and not (grid.all() and (has_grid(sites).any() or sites["latitude_deg"].isna().all())):
        return DEGREES
    cure = "Give all receptors x_m and y_m, or all latitude_deg and longitude_deg."
    receptors.refuse(
        degrees & ~grid, "latitude_deg", "is in another system than the other receptors' x_m and y_m", cure
    )
    return GRID


def _site_systems(sites: InputTable, facility: pd.Series, wanted: str, receptors: InputTable) -> pd.Series:
    grid, degrees = has_grid(sites), sites["latitude_deg"].notna()
    all_grid, all_degrees = (cells.groupby(facility).transform("all") for cells in (grid, degrees))
    alone = ~facility.duplicated(keep=False)
    system = pd.Series(
        np.select([all_grid, all_degrees, alone], [GRID, DEGREES, ORIGIN], UNKNOWN), facility.index, "str"
    )
    seen = facility.isin(receptors["facility"]) | (receptors["facility"] == "").any()
    if wanted == DEGREES:
        system = system.mask(seen & all_degrees, DEGREES)
        cure = "Give the site latitude_deg and longitude_deg, or the receptors x_m and y_m."
        sites.refuse(
            seen & ~degrees, "latitude_deg", "is blank, but the receptors are in degrees: that is two systems", cure
        )
    elif wanted == GRID:
        cure = "Give the site x_m and y_m, or the receptors latitude_deg and longitude_deg."
        sites.refuse(
            seen & degrees & ~grid,
            "latitude_deg",
            "places the site, but x_m and y_m the receptors: that is two systems",
            cure,
        )
        sites.refuse(
            seen & ~alone & ~grid & ~degrees,
            "x_m",
            "is blank in a facility of several sites",
            "Give each its x_m and y_m.",
        )
    # Without receptors, these may be columns of the study's own, from before positions were read.
    mixed = (system == UNKNOWN) & (grid | degrees).groupby(facility).transform("all") & bool(len(receptors))
    sites.refuse(
        mixed & ~grid,
        "latitude_deg",
        "places the site, but x_m and y_m others of its facility: that is two systems",
        "Give them all in one.",
    )
    return system


def _crs(
    sites: InputTable, receptors: InputTable, settings: study_toml.Settings, content: bytes | None, system: pd.Series
) -> str | None:
    """The one projected system that the files name, or ''. None if x and y cannot be trusted."""
    # A column called crs may be the study's own, from before positions were read.
    is_meant = bool(settings.crs or len(receptors))
    stated, place = (
        settings.crs,
        Problem("", "", study_toml.FILE, study_toml.line_of(content, "crs"), value=settings.crs),
    )
    for table in (sites, receptors):
        names = _own_text(table, "crs").where(has_grid(table), "")
        for name in filter(None, names.unique()):
            own = table.problem(
                int((names == name).argmax()),
                "crs",
                f"is a second system beside {stated}",
                "Give all positions in one.",
            )
            if stated and snake(name).removeprefix("epsg_") != snake(stated).removeprefix("epsg_"):
                (table.problems if is_meant else table.warnings).append(own)
                return None
            elif not stated:
                stated, place = name, own
    if stated and (fault := _fault_of(stated, sites, system == GRID)):
        faults = sites.problems if is_meant else sites.warnings
        faults.append(Problem(*fault, place.file, place.line, place.column, place.value, place.sheet))
        return None
    return stated


def _fault_of(name: str, sites: InputTable, placed: pd.Series) -> tuple[str, str] | None:
    from pyproj import CRS, Proj
    from pyproj.exceptions import ProjError

    cure = "Name a projected system in metres by its code, such as EPSG:2326."
    # A PROJ string can name files to read, so only a code is taken.
    if not (code := re.fullmatch(r"(?:epsg\s*:?\s*)?(\d{4,6})", name, re.IGNORECASE)):
        return "is not an EPSG code", cure
    try:
        crs = CRS.from_epsg(code[1])
        if not crs.is_projected or {(x.unit_name, x.direction) for x in crs.axis_info[:2]} != {
            ("metre", "east"),
            ("metre", "north"),
        }:
            return "does not run east and north in metres", cure
        if not placed.any():
            return None
        projection = Proj(crs)
        factors = projection.get_factors(
            *projection(sites["x_m"][placed].to_numpy(), sites["y_m"][placed].to_numpy(), inverse=True)
        )
    except ProjError:
        return "is not a known system", cure
    if not (stretch := np.max(abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1))) <= _MOST_STRETCH:
        return (
            f"stretches distances at the sites by {stretch:.1%}",
            "Check x_m and y_m, or use the local grid or UTM zone.",
        )
    return None


def epsg(name: str) -> int:
    return int(re.sub(r"\D", "", name))
