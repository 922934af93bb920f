"""The assets as Dagster shows them before anything has run."""

import dagster as dg

from pipeline.assets.catalogue import DATABASE, REPORT, STUDY, Asset, column_sources
from pipeline.assets.outline import Outline
from pipeline.assets.text import escaped
from pipeline.assets.workspace import PROBLEMS
from pipeline.engine.definitions import TableDefinition

SCHEMA = "dagster/column_schema"


def source_key(name: str) -> dg.AssetKey:
    return dg.AssetKey(["files", name])


def source_specs(outline: Outline) -> list[dg.AssetSpec]:
    return [
        dg.AssetSpec(
            source_key(name),
            description=escaped(file),
            group_name="study_files",
            kinds={{"csv": "csv", "toml": "file"}.get(file.rpartition(".")[2].lower(), "excel")},
        )
        for name, file in outline.sources.items()
    ]


def asset_spec(outline: Outline, asset: Asset) -> dg.AssetSpec:
    shown: dict[str, object] = {}
    if table := outline.method.tables.get(next(iter(asset.tables), "")):
        shown |= {"dagster/table_name": table.name, SCHEMA: _schema(table)}
        if sources := column_sources(outline.method, table):
            lineage = {name: [dg.TableColumnDep(*x) for x in sorted(read)] for name, read in sources.items()}
            shown["dagster/column_lineage"] = dg.TableColumnLineage(lineage)
    meaning = asset.meaning
    if outline.fault and asset.name in (STUDY, DATABASE):
        meaning = f"The study is refused: {outline.fault}"
        shown[PROBLEMS] = dg.MetadataValue.text(outline.fault)
    return dg.AssetSpec(
        asset.name,
        deps=[*asset.after, *map(source_key, outline.sources_of(asset))],
        description=escaped(meaning),
        group_name=asset.group,
        kinds={"html" if asset.name == REPORT else "duckdb"},
        code_version=asset.code_version,
        metadata=shown,
        skippable=True,
    )


def _schema(table: TableDefinition) -> dg.TableSchema:
    """That of a materialisation, which is read from the database, takes its place."""
    return dg.TableSchema(
        [
            dg.TableColumn(
                name,
                "VARCHAR" if column.is_text else "DOUBLE",
                escaped(column.meaning + f" [{column.unit}]" * bool(column.unit)),
            )
            for name, column in (table.labels | table.columns).items()
        ]
    )
