"""How to read one file: its dialect, and how its columns map onto a table's."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, field_validator

from pipeline.provenance.condition import snake


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ColumnMapping(Strict):
    column: str
    unit: str = ""
    unit_column: str = ""


class FileSettings(Strict):
    """How to read one file of a table."""

    file: str = ""
    sheet: str = ""
    encoding: str = ""
    delimiter: Literal["", ",", ";", "\t", "|"] = ""
    decimal: Literal["", ".", ","] = ""
    date_order: Literal["", "year_first", "year_last", "day_first", "month_first"] = ""
    two_digit_years_from: int | None = None
    null: list[str] = []
    id_from_line: bool = False
    source: str = ""
    columns: dict[str, ColumnMapping] = {}
    values: dict[str, dict[str, str]] = {}

    @field_validator("columns", mode="before")
    @classmethod
    def _spell_out(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        return {snake(ours): {"column": x} if isinstance(x, str) else x for ours, x in columns.items()}
