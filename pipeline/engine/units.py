"""Checks that every formula gives the unit that it declares.

A number in a formula takes the unit of what it is added to or compared with. As a factor it may be a
conversion, so `distance_km * 1000` can stand for km or for m: a term has a set of possible units.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import cache, reduce
from itertools import product
from math import isclose, log10
from typing import Any, NamedTuple

from pipeline.engine.conditions import Test, compares_text
from pipeline.engine.definitions import Case, Method, Place, TableDefinition
from pipeline.files import units as spellings
from pipeline.provenance.expression import Call, Expression, Term

_COUNTS = """fraction ratio yes/no - 1 rad radian radians tank tanks incident incidents movement movements person
    persons people death deaths life lives event events"""
#: Pint takes an angle for a plain number and converts °C by an offset. Here each is a dimension of its own.
_APART = {"degree": "°", "degC": "°C", "degF": "°F"}
_FACTOR = re.compile(r"\s*(per\b|/|\*|·|-(?=[^\W\d])|)\s*([^\W\d]+|°[CF]?|%|1)(?:\^|\*\*)?(-?\d)?\s*")
_SAME = ("+", "-", "LEAST", "GREATEST", "MOD")
_COMPARING = ("<", "<=", ">", ">=", "=", "<>")
_PASSING = ("NEG", "ABS", "FLOOR", "CEIL")
#: What these functions take and give. The others take and give plain numbers.
_SIGNATURES = {"RADIANS": ("°", ""), "DEGREES": ("", "°"), "AZIMUTH_DEG": ("°", "°"), "GEODESIC_KM": ("°", "km")}
_MOST_READINGS = 50


class Unit(NamedTuple):
    dimensions: tuple[tuple[str, float], ...] = ()
    #: Its size in base units, as a power of ten.
    scale: float = 0.0
    #: The units that it was made from, for messages.
    names: tuple[tuple[str, float], ...] = ()

    def times(self, other: "Unit", power: float = 1.0) -> "Unit":
        dimensions, names = _merged(self.dimensions, other.dimensions, power), _merged(self.names, other.names, power)
        return Unit(dimensions, self.scale + power * other.scale, names)

    def like(self, other: "Unit") -> bool:
        return self.dimensions == other.dimensions and isclose(self.scale, other.scale, abs_tol=1e-7)

    def __str__(self) -> str:
        above, below = ([n + f"{abs(p):g}" * (abs(p) != 1) for n, p in self.names if p * sign > 0] for sign in (1, -1))
        return "/".join([" ".join(above) or "1", *below]) if self.names else "a plain number"


def _merged(ours: Any, theirs: Any, power: float) -> Any:
    total = dict(ours)
    for name, exponent in theirs:
        total[name] = round(total.get(name, 0) + power * exponent, 6)
    return tuple(sorted((name, exponent) for name, exponent in total.items() if abs(exponent) > 1e-4))


class _Mismatch(Exception):
    pass


@cache
def _base(word: str) -> Unit:
    if word.lower() in _COUNTS.split():
        return Unit()
    name = spellings.pint_name(word) if word.islower() or word[0] in "°%" else word
    if name in _APART or re.fullmatch("[A-Z]{3}|money", word):  # a currency
        return Unit(((_APART.get(name, word), 1),), 0, ((word, 1),))
    from pint import PintError

    try:
        size, root = spellings.registry().get_root_units(name or word)
    except (PintError, ValueError) as error:
        raise _Mismatch(
            f"{word!r} is not a unit", "Write it like m3/year, kW/m2, per year, fraction or EUR."
        ) from error
    dimensions = tuple(sorted((key, float(power)) for key, power in root.dimensionality.items()))
    return Unit(dimensions, log10(size or 1), ((word, 1),))


@cache
def _parsed(text: str) -> Unit:
    """Everything after / or per divides: kg/m2 s is kg/(m2 s)."""
    text = re.sub(r"[()]", " ", unicodedata.normalize("NFKC", text).replace("−", "-")).strip()
    unit, sign, position = Unit(), 1, 0
    while position < len(text) and text not in _COUNTS.split():
        if not (found := _FACTOR.match(text, position)):
            raise _Mismatch(f"{text!r} is not a unit", "Write it like m3/year, kW/m2, per year, fraction or EUR.")
        sign = -1 if found[1] in ("per", "/") else sign
        unit, position = unit.times(_base(found[2]), sign * int(found[3] or 1)), found.end()
    return unit


def _unit(text: str, place: Place) -> Unit:
    try:
        return _parsed(text)
    except _Mismatch as error:
        raise place.fault(*error.args) from error


def same_unit(one: str, other: str, place: Place) -> bool:
    return one == other or _unit(one, place).like(_unit(other, place))


def unit_in_name(name: str) -> str:
    """The unit that a column's name ends in, as in skimmer_m3 or rate_m3_per_h."""
    stem, per, last = name.rpartition("_per_")
    if per and spellings.known(last):
        return f"{unit_in_name('_' + stem) or 1}/{last}"
    unit = spellings.suffix(name)[1]
    return {"c": "°C", "f": "°F"}.get(unit, unit)


def check_units(method: Method) -> None:
    for parameter in method.parameters.values():
        _unit(parameter.unit, parameter.place)
    for table in method.tables.values():
        for column in table.columns.values():
            _unit(column.unit, column.place)
    for table in method.tables.values():
        _check_test(method, table, table.where, table.place)
        for check in table.checks:
            _check_test(method, table, check.when, check.place)
        for name, column in table.columns.items():
            for case in column.cases:
                _check_test(method, table, case.when, case.place)
                if case.expression:
                    _check_case(method, table, case, f"{table.name}.{name}", _parsed(column.unit))


def _of_symbol(method: Method, table: TableDefinition, symbol: str) -> Unit:
    reference = method.resolve(table, symbol)
    assert reference
    return _parsed(method.column(table, reference).unit)


def _check_test(method: Method, table: TableDefinition, test: Test | None, place: Place) -> None:
    def is_text(symbol: str) -> bool:
        reference = method.resolve(table, symbol)
        return bool(reference and method.column(table, reference).is_text)

    for node in test.root.walk() if test else ():
        sides = tuple(side.body for side in node.operands if isinstance(side, Expression))
        if sides and not compares_text(node, is_text):
            try:
                _readings(Call("=", sides), lambda symbol: [_of_symbol(method, table, symbol)])
            except _Mismatch as error:
                raise place.fault(f"The condition {error.args[0]}", error.args[1]) from error


def _check_case(method: Method, table: TableDefinition, case: Case, name: str, declared: Unit) -> None:
    def of_case(own: Case) -> list[Unit] | None:
        assert own.expression
        _check_test(method, table, own.only, own.place)
        return _readings(
            own.expression.body, lambda s: of_case(own.parts[s]) if s in own.parts else [_of_symbol(method, table, s)]
        )

    if case.empirical is not None:
        for symbol in (s for own in (case, *case.parts.values()) for s in own.symbols):
            has, takes = _of_symbol(method, table, symbol), _unit(case.empirical.get(symbol, ""), case.place)
            if not has.like(takes):
                cure = (
                    "Convert it in a column of its own, or state the unit that the correlation takes under empirical."
                )
                raise case.place.fault(f"The correlation {name} takes {symbol} as {takes}, but that is in {has}", cure)
        return
    try:
        found = of_case(case)
    except _Mismatch as error:
        raise case.place.fault(f"The formula of {name} {error.args[0]}", error.args[1]) from error
    if found and not any(unit.like(declared) for unit in found):
        message = f"The formula of {name} gives {found[0]}, but its unit is declared as {declared}"
        raise case.place.fault(message, _cure(found[0], declared))


def _cure(has: Unit, wanted: Unit) -> str:
    if has.dimensions == wanted.dimensions:
        factor = 10 ** (has.scale - wanted.scale)
        step = f"* {factor:.10g}" if factor > 1 else f"/ {1 / factor:.10g}"
        return f"Convert {has} to {wanted} in the formula, with {step}."
    if dict(has.dimensions).get("°") and not wanted.dimensions:
        return "Convert the angle with RADIANS()."
    return (
        "Check the formula and the units. A constant with a unit is a parameter; a fitted correlation says empirical."
    )


def _readings(term: Term, known: Callable[[str], list[Unit] | None]) -> list[Unit] | None:
    """The units that a term can have, the plainest first. None for a number, which can have any."""
    if not isinstance(term, Call):
        return known(term) if isinstance(term, str) else None
    name, found = term.operation, [_readings(argument, known) for argument in term.arguments]
    if name in ("*", "/"):
        if found == [None, None]:
            return None
        left, right = (own or _as_factor(argument) for own, argument in zip(found, term.arguments, strict=True))
        return [a.times(b, 1 if name == "*" else -1) for a, b in product(left, right)][:_MOST_READINGS]
    if name in _SAME or name in _PASSING or name == "IF":
        return reduce(_common, found[name == "IF" :])
    if name in _COMPARING or name == "ATAN2":
        reduce(_common, found)
        return [Unit()]
    exponent = 0.5 if name == "SQRT" else _constant(term.arguments[1]) if name == "POWER" else None
    if exponent is not None:
        return found[0] and [Unit().times(unit, exponent) for unit in found[0]]
    takes, gives = map(_parsed, _SIGNATURES.get(name, ("", "")))
    for own in found if name not in ("AND", "OR", "NOT") else ():
        if own and not any(unit.like(takes) for unit in own):
            raise _Mismatch(f"gives {name} {own[0]}, where it takes {takes}", _cure(own[0], takes))
    return [gives] if any(found) or name in _SIGNATURES else None


def _common(left: list[Unit] | None, right: list[Unit] | None) -> list[Unit] | None:
    if not (left and right):
        return left or right
    if shared := [unit for unit in left if any(unit.like(other) for other in right)]:
        return shared
    raise _Mismatch(f"adds or compares {left[0]} and {right[0]}", _cure(right[0], left[0]))


def _constant(term: Term) -> float | None:
    try:
        return float(Expression(term, "", (), frozenset())({}))
    except KeyError:
        return None


def _as_factor(term: Term) -> list[Unit]:
    """A number, or a conversion: 1000 is also 1000 m per km."""
    value = _constant(term)
    return [Unit(), Unit(scale=-log10(value))] if value and 0 < value < float("inf") and value != 1 else [Unit()]
