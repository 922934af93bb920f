"""The sites that a report or an export covers."""

from collections.abc import Iterable, Sequence

from pipeline.errors import refusal, suggestion
from pipeline.store.database import Database, literal


def chosen_sites(database: Database, asked: Sequence[str]) -> list[str]:
    """Those asked for, or else all, in the order of the study's file."""
    known = database.column("SELECT site_id FROM sites ORDER BY source_file, source_line")
    for site in set(asked) - set(known):
        raise refusal(f"The study has no site {site!r}", suggestion(site, known) + "Give a site_id with --site.")
    return list(dict.fromkeys(asked)) or known


def among(column: str, texts: Iterable[str]) -> str:
    return f"{column} IN ({', '.join(map(literal, texts)) or 'NULL'})"
