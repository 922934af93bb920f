"""study.toml: settings, and how foreign files map onto our tables."""

import re
import tomllib
from typing import Any

from pydantic import Field, ValidationError

from pipeline.errors import InputError, Problem, refusal, suggestion
from pipeline.files.settings import ColumnMapping, FileSettings, Strict
from pipeline.study.tables import TABLES

FILE = "study.toml"
FORMAT = 1


class Settings(Strict):
    format: int = FORMAT
    title: str = "Tank farm risk study"
    tables: dict[str, list[FileSettings]] = Field(default_factory=dict)


def read_settings(content: bytes | None) -> Settings:
    if content is None:
        return Settings()
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        document = tomllib.loads(text)
    except UnicodeError as error:
        raise refusal("is not UTF-8", "Save it as UTF-8.", FILE) from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cure = "Put text in quotes, and write paths with / between folders."
        raise refusal(f"is not valid TOML: {error}", cure, FILE) from error
    if isinstance(document.get("format"), int) and document["format"] > FORMAT:
        raise refusal(f"has format {document['format']}", "Upgrade tankrisk to read it.", FILE)
    tables = {name: document.pop(name) for name in TABLES if name in document}
    listed = {name: part if isinstance(part, list) else [part] for name, part in tables.items()}
    try:
        return Settings.model_validate({"tables": listed} | document)
    except ValidationError as error:
        raise InputError(*(_problem(text, fault) for fault in error.errors())) from error


def _problem(text: str, fault: Any) -> Problem:
    path = [part for part in fault["loc"] if isinstance(part, str) and part != "tables"] or ["tables"]
    found = re.search(rf"^[^#\n]*\b{re.escape(path[-1])}\b\s*[=\].]", text, re.MULTILINE)
    line = text.count("\n", 0, found.start()) + 1 if found else None
    if fault["type"] != "extra_forbidden":
        return Problem("has a wrong value", f"{fault['msg']}.", FILE, line, value=".".join(path))
    known = ColumnMapping.model_fields if "columns" in path else FileSettings.model_fields
    options = list(known) if len(path) > 1 else ["format", "title", *TABLES]
    cure = suggestion(path[-1], options) or f"Use one of: {', '.join(options)}."
    return Problem("is not a setting", cure, FILE, line, value=".".join(path))
