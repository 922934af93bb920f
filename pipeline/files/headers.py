"""Which of a file's headers is which of our columns, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from pipeline.errors import suggestion
from pipeline.files import units
from pipeline.files.grid import Grid
from pipeline.files.settings import FileSettings
from pipeline.files.spec import NUMERIC, Field, TableSpec
from pipeline.provenance.condition import snake

#: Columns that we add to a table. A file's own column of such a name gets its position as a suffix.
RESERVED = ("source_file", "source_sheet", "source_line", "record")


@dataclass(frozen=True)
class Column:
    field: Field
    position: int
    unit: str = ""
    unit_position: int | None = None
    #: Whether our name ends in a unit that the header leaves out.
    lacks_unit: bool = False


@lru_cache(maxsize=4096)
def letters(text: str) -> str:
    """What is left of a name when its case and spacing do not matter."""
    return snake(text).replace("_", "")


@lru_cache(maxsize=4096)
def _split_unit(header: str) -> tuple[str, str]:
    """'Bund Height (ft)' and 'bund_height_ft' both give the stem and 'ft'."""
    if bracketed := re.fullmatch(r"(.+?)[(\[]([^()\[\]]+)[)\]]", header, re.DOTALL):
        return bracketed[1], bracketed[2].strip()
    if header.endswith("%"):
        return header[:-1], "%"
    return units.suffix(snake(header))


class Headers:
    def __init__(self, spec: TableSpec, settings: FileSettings, extra: dict[str, Field]) -> None:
        """`extra` types the columns that are not ours but that rules read."""
        self.spec, self.settings, self.extra = spec, settings, extra
        own = [field for field in (*spec.fields, *extra.values()) if field.name not in settings.columns]
        self._whole = {letters(field.name): field for field in own}
        self._stems = {letters(units.suffix(f.name)[0]): f for f in own if f.kind in NUMERIC}
        self._mapped = {letters(mapping.column) for mapping in settings.columns.values()}
        #: A header that matches begins with one of these, which most cells of data do not.
        self._starts = (*self._whole, *self._stems)

    def score(self, cells: Sequence[str]) -> int:
        named = {cell: letters(cell) for cell in cells if len(cell) < 200}
        likely = (cell.strip() for cell, name in named.items() if name.startswith(self._starts))
        ours = {match[0].name for match in map(self._match, likely) if match}
        return len(ours) + len(self._mapped.intersection(named.values()))

    def _match(self, header: str) -> tuple[Field, str] | None:
        stem, unit = _split_unit(header)
        if unit and (own := self._whole.get(letters(header))) and own.unit and not units.known(own.unit):
            return own, own.unit  # the name ends in a part of its unit, as heat_mj_kg does
        numeric = self._stems.get(letters(stem)) or self._whole.get(letters(stem))
        if unit and numeric and numeric.kind in NUMERIC and (units.known(unit) or header[-1] in ")]"):
            return numeric, unit
        if field := self._whole.get(letters(header)):
            return field, units.suffix(field.name)[1]
        field = self._stems.get(letters(header))
        return (field, "") if field else None

    def columns(self, grid: Grid) -> dict[str, Column]:
        """Every named column of the grid, under our name for it. Faults go to the grid's problems."""
        found = self._mapped_columns(grid)
        taken = {column.position for column in found.values()}
        others = {}
        for position, header in enumerate(grid.header):
            if not header or position in taken:
                continue
            if not (match := self._match(header)):
                others[position] = header
            elif match[0].name in found:
                first = grid.header[found[match[0].name].position]
                self._fault(grid, header, f"gives {match[0].name}, as {first!r} does", "Keep one of the two.")
            else:
                lacks_unit = not match[1] and bool(units.suffix(match[0].name)[1])
                found[match[0].name] = Column(match[0], position, match[1], lacks_unit=lacks_unit)
        self._check_absent(grid, found, others)
        for position, header in others.items():
            name = snake(header) or f"column_{position + 1}"
            while name in found or name in RESERVED or self.spec.field(name):
                name += f"_{position + 1}"
            found[name] = Column(Field(name, "text", f"The study's own column {header}"), position)
        return found

    def _mapped_columns(self, grid: Grid) -> dict[str, Column]:
        found = {}
        for name, mapping in self.settings.columns.items():
            position = self._position(grid, mapping.column)
            unit_position = self._position(grid, mapping.unit_column) if mapping.unit_column else None
            if name in RESERVED:
                self._fault(grid, mapping.column, f"is mapped to {name}, a name that is taken", "Choose another.")
            if position is None or name in RESERVED:
                continue
            field = self.spec.field(name) or self.extra.get(name) or Field(name, "text", mapping.column)
            if not self.spec.field(name) and (mapping.unit or mapping.unit_column):
                field = replace(field, kind="number", unit=units.suffix(name)[1])
            stated = _split_unit(grid.header[position])[1]
            # A header's brackets may hold anything, but cannot be passed over where a unit is expected.
            matters = field.kind in NUMERIC and (units.suffix(name)[1] or (field.unit and units.known(stated)))
            unit = mapping.unit or (stated if matters and unit_position is None else "")
            found[name] = Column(field, position, unit, unit_position)
        return found

    def _position(self, grid: Grid, header: str) -> int | None:
        positions = [i for i, text in enumerate(grid.header) if text == header] or [
            i for i, text in enumerate(grid.header) if letters(text) == letters(header)
        ]
        if len(positions) == 1:
            return positions[0]
        if positions:
            self._fault(grid, header, "appears twice, and study.toml maps it", "Rename one of the two.")
        else:
            cure = suggestion(header, grid.header) + "Correct the mapping."
            self._fault(grid, header, "is mapped in study.toml but is not in the file", cure)
        return None

    def _check_absent(self, grid: Grid, found: dict[str, Column], others: dict[int, str]) -> None:
        """Refuse a header that is probably one of ours misspelt: to ignore it would change the results."""
        absent = [
            f for f in self.spec.fields if f.name not in (*found, *self.settings.columns) and (f.needs or not f.added)
        ]
        for header in others.values():
            hint = suggestion(snake(header), [f.name for f in absent if f.name != "source"], 0.88)
            for field in absent:
                stem, unit = units.suffix(field.name)
                if unit and snake(header).rpartition("_")[0] == stem:
                    hint = f"If it is {field.name}, its unit is not one that we know. "
            if hint and header not in {m.unit_column for m in self.settings.columns.values()}:
                keep = f'[{self.spec.name}.columns] in study.toml: {snake(header)} = "{header}"'
                self._fault(grid, header, "is nearly one of our columns", f"{hint}To keep it as it is, add to {keep}")
        for field in absent:
            if field.needs and not (self.settings.id_from_line and field.name == self.spec.keys[0]):
                hint = suggestion(field.name, others.values())
                cure = f"{hint}Add it, or map it under [{self.spec.name}.columns] in study.toml."
                self._fault(grid, field.name, "is missing", cure)

    @staticmethod
    def _fault(grid: Grid, header: str, message: str, cure: str) -> None:
        grid.problems.append(grid.problem(message, cure, grid.header_line, header))
