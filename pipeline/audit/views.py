"""Checks that a database's views and macros are ones that tankrisk wrote."""

from collections.abc import Iterator

import duckdb

from pipeline.audit.discrepancy import Discrepancy
from pipeline.store import schema
from pipeline.store.database import Database, quoted

_DEFINITIONS = """
    SELECT view_name AS name, sql FROM duckdb_views() WHERE NOT internal
    UNION ALL SELECT function_name, macro_definition FROM duckdb_functions() WHERE NOT internal"""


def check_views(database: Database) -> Iterator[Discrepancy]:
    """What a SQL user sees goes through the views, so they have to be ours."""
    with duckdb.connect() as fresh:
        for name, (_, columns) in schema.TABLES.items():
            fresh.execute(f"CREATE TABLE {name} ({', '.join(f'{quoted(c)} {t}' for c, (t, _) in columns.items())})")
        fresh.execute("CREATE TABLE _members (incident_id VARCHAR, incident_group VARCHAR)")
        fresh.execute(
            "CREATE TABLE verdicts AS SELECT '' site_id, '' incident_group, 1 weight, true in_scope,"
            " '' AS rules, '' undecided, '' reason"
        )
        expected = dict(fresh.execute(schema.VIEWS_SQL).execute(_DEFINITIONS).fetchall())
    stored = database.rows(_DEFINITIONS)
    for name, text in expected.items():
        if [row["sql"] for row in stored if row["name"] == name] != [text]:
            yield Discrepancy(f"view or macro {name}", "is missing or has been redefined")
    # A macro of the database's own would take the place of the built-in function of that name.
    for name in database.column(
        "SELECT function_name FROM duckdb_functions() GROUP BY 1 HAVING count(DISTINCT internal) > 1"
    ):
        yield Discrepancy(f"macro {name}", "hides one of DuckDB's functions")
