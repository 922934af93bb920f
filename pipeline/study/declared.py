"""Checks of the input tables that method files declare."""

from pipeline.engine.definitions import Method
from pipeline.errors import Problem, suggestion
from pipeline.files.reader import InputTable
from pipeline.study import settings as study_toml
from pipeline.study.crosschecks import check_references, sums_to_one
from pipeline.study.tables import TABLES


def check_declared(method: Method, tables: dict[str, InputTable]) -> None:
    """Shares sum to 1, and a key that is another table's only key names a row of that table."""
    for (name, column), within in method.shares.items():
        sums_to_one(tables[name], tables[name][column], within, column, "shares")
    owners = {table.spec.keys[0]: table for table in reversed(tables.values()) if len(table.spec.keys) == 1}
    for table in (table for name, table in tables.items() if name not in TABLES):
        for key in set(table.spec.keys) - {"site_id", "incident_id"}:
            if (
                (owner := owners.get(key, table)) is not table
                and owner.whole
                and owner.fields[key].is_text
                and table.fields[key].is_text
            ):
                check_references(table, key, owner[key], f"among the {owner.spec.name}")


def choose_criteria(criteria: InputTable, settings: study_toml.Settings, content: bytes | None) -> None:
    """Keeps the study's own criteria, and the built-in sets that it names."""
    known = criteria["criteria_set"][criteria.built_in].unique().tolist()
    for name in sorted(set(settings.criteria) - set(known)):
        cure = suggestion(name, known) + f"Use {', '.join(known)}. Those in criteria.csv need no entry."
        line = study_toml.line_of(content, "criteria")
        criteria.problems.append(Problem("is not a built-in set of criteria", cure, study_toml.FILE, line, value=name))
    criteria.keep(~criteria.built_in | criteria["criteria_set"].isin(settings.criteria))
