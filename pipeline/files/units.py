"""Units as engineers write them. Pint converts; this list decides what a spelling means.

Pint's own reading is not safe here: its bbl holds 31.5 gallons, and its nm is a nanometre.
"""

import re
import unicodedata
from functools import cache
from typing import Any

from pipeline.provenance.ids import FRACTION

_SPELLINGS = {
    "meter": "m metre metres meter meters",
    "millimeter": "mm",
    "centimeter": "cm",
    "kilometer": "km kilometres kilometers",
    "foot": "ft foot feet ' ′",
    "inch": 'in inch inches " ′′',
    "yard": "yd yards",
    "mile": "mi mile miles",
    "nautical_mile": "nmi nauticalmiles",
    "meter**2": "m2 sqm",
    "kilometer**2": "km2 sqkm",
    "foot**2": "ft2 sqft",
    "hectare": "ha hectares",
    "acre": "acre acres",
    "meter**3": "m3 cubicmetres cubicmeters",
    "foot**3": "ft3 cuft",
    "liter": "l litre litres liter liters",
    "oil_barrel": "bbl bbls barrel barrels",
    "gallon": "gal gals gallon gallons usgal usgallons",
    "imperial_gallon": "impgal ukgal imperialgallons",
    "kilogram": "kg",
    "metric_ton": "tonne tonnes",
    "pound": "lb lbs",
    "degC": "c °c degc celsius",
    "degF": "f °f degf fahrenheit",
    "kelvin": "k kelvin",
    "degree": "° deg degree degrees",
    "radian": "rad radians",
    "year": "years year yr yrs y",
    "month": "months",
    "day": "days",
    "hour": "h hours",
    "1/year": "peryear /year /yr 1/yr 1/year peryr",
    "1/month": "permonth /month",
    "1/day": "perday /day",
    "1/hour": "perhour /h",
    "percent": "% percent pct",
    "dimensionless": f"{FRACTION} -",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def _plain(text: str) -> str:
    return re.sub(r"[\s_^.]", "", unicodedata.normalize("NFKC", text.replace("º", "°")).casefold())


def known(text: str) -> bool:
    return _plain(text) in _UNITS


def pint_name(text: str) -> str:
    return _UNITS.get(_plain(text), "")


def same(written: str, ours: str) -> bool:
    return _UNITS.get(_plain(written), _plain(written)) == _UNITS.get(_plain(ours), _plain(ours))


def is_percent(text: str) -> bool:
    return same(text, "%")


def is_temperature(text: str) -> bool:
    return _UNITS.get(_plain(text)) in ("degC", "degF", "kelvin")


@cache
def registry() -> Any:
    from fractions import Fraction

    from pint import UnitRegistry

    return UnitRegistry(non_int_type=Fraction)


@cache
def conversion(written: str, ours: str) -> tuple[float, float] | None:
    """The zero and factor in `(value - zero) * factor`, or None if `written` cannot become `ours`."""
    if same(written, ours):
        return 0.0, 1.0
    source, target = _UNITS.get(_plain(written)), _UNITS.get(_plain(ours or FRACTION))
    angles = ("degree", "radian")  # Pint holds angles to be plain numbers
    if not source or not target or (source in angles) != (target in angles):
        return None
    if not registry().Unit(source).is_compatible_with(target):
        return None
    at_zero, at_one = (registry().Quantity(x, source).to(target).magnitude for x in (0, 1))
    return float(-at_zero / (at_one - at_zero)), float(at_one - at_zero)


def suffix(column: str) -> tuple[str, str]:
    """A column name's stem, and the unit that it ends in if any: ('bund_height', 'm')."""
    stem, _, last = column.rpartition("_")
    return (stem, last) if stem and known(last) and last not in ("year", "years") else (column, "")
