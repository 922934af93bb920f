"""What the report says of the method that a database carries."""

from typing import Any

from pipeline.engine import page
from pipeline.store.database import Database
from pipeline.study.method import standard_files, study_method


class StoredMethod:
    def __init__(self, database: Database) -> None:
        #: Each replaced column, and each table to which the study or an optional file has added columns.
        self.replaced: list[dict[str, Any]] = []
        self.added: list[dict[str, Any]] = []
        if database.run["format_version"] == 1:
            return
        files = database.files()
        method = study_method(files)
        own = [name for name in method.files if name not in standard_files(files)]
        for table in method.tables.values():
            described = page.describe(method, table)
            self.replaced += [{"table": table.name} | column for column in described["columns"] if column["replaces"]]
            new = [
                n
                for n, c in table.columns.items()
                if c.place.file in own
                and n not in table.keys
                and (c.cases or table.kind == "input")
                and (table.name, n) not in method.own_columns
            ]
            if new:
                self.added.append(described | {"columns": [c for c in described["columns"] if c["column"] in new]})
