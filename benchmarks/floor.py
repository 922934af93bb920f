"""The least that any run has to do: python -m benchmarks.floor STUDY FINISHED_DATABASE NEW_FILE"""

import sys
from importlib import import_module
from pathlib import Path

import duckdb

#: What a run imports. The libraries of the report, the workbook and unit conversion are left out.
_LIBRARIES = ("pandas", "pandera.pandas", "pyarrow", "scipy.special", "sqlglot")


def floor(study: Path, finished: Path, new: Path) -> None:
    for library in _LIBRARIES:
        import_module(library)
    new.unlink(missing_ok=True)
    with duckdb.connect(str(new), config={"storage_compatibility_version": "v1.4.0"}) as connection:
        for path in study.glob("*.csv"):
            connection.execute(f"CREATE TEMP TABLE {path.stem}_read AS FROM read_csv(?)", [str(path)])
        connection.execute(f"ATTACH '{finished}' AS finished (READ_ONLY)")
        for (name,) in connection.execute("SELECT table_name FROM duckdb_tables() WHERE NOT temporary").fetchall():
            connection.execute(f'CREATE TABLE "{name}" AS FROM finished."{name}"')


if __name__ == "__main__":
    floor(*map(Path, sys.argv[1:4]))
