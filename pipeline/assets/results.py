"""Assets that sample, reconcile and publish."""

import dagster as dg

from pipeline.assets import metadata
from pipeline.assets.workspace import Workspace

#: The metadata entry that says where the previous database is kept.
PREVIOUS = "previous_database"


@dg.asset(deps=["outcomes", "two_tank_failure"])
def uncertainty(workspace: Workspace) -> dg.MaterializeResult:
    """Monte Carlo percentiles of every result. Set `samples` in the Launchpad: shift-click Materialize."""
    with workspace.run() as run:
        summaries, model = run.simulation.summaries, run.model()
    facts = {"samples": run.samples, "seed": run.seed, **metadata.findings(model, "uncertainty")}
    if len(summaries):
        first = summaries[: metadata.PREVIEW_ROWS]
        shown = first[["mean", "p05", "p50", "p95", "mean_error"]]
        shown.insert(0, "quantity_id", model.graph.ids(first["key"].to_numpy()))
        facts["uncertainty"] = metadata.table(shown)
    return dg.MaterializeResult(metadata=facts)


@dg.asset(deps=["outcomes", "two_tank_failure"])
def reconciliation(workspace: Workspace) -> dg.MaterializeResult:
    """Whether each figure of published.csv agrees, inherits a difference, or differs."""
    with workspace.run() as run:
        figures, explanations = run.reconciliation
    counts = {status: int(count) for status, count in figures.frame["status"].value_counts().items()}
    worst_first = figures.frame.sort_values("status", key=lambda status: status == "agrees", kind="stable")
    shown = {"reconciliation": metadata.table(worst_first), "explanations": metadata.preview(explanations)}
    return dg.MaterializeResult(metadata=counts | metadata.findings(run.model(), "reconciliation") | shown)


@dg.asset(deps=[uncertainty, reconciliation], kinds={"duckdb"})
def database(context: dg.AssetExecutionContext, workspace: Workspace) -> dg.MaterializeResult:
    """Every table with its lineage, in one DuckDB file. It is always made whole, from the study as it is now."""
    with workspace.run() as run:
        record, previous = run.publish(context.run.run_id)
    return dg.MaterializeResult(
        metadata={
            "path": dg.MetadataValue.path(run.database.resolve()),
            "fingerprint": record["fingerprint"],
            "quantities": len(run.model().graph),
            "findings": metadata.table(run.model().findings(), 100),
            PREVIOUS: dg.MetadataValue.path(previous or ""),
        }
    )


@dg.asset(deps=[database], kinds={"html"})
def report(workspace: Workspace) -> dg.MaterializeResult:
    """The database as one HTML file beside it, in which every number opens its derivation."""
    from pipeline.report.page import write_report
    from pipeline.store.database import Database

    with workspace.run() as run, Database(run.database) as results:
        path = run.database.resolve().with_suffix(".html")
        write_report(results, path)
    return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(path), "bytes": path.stat().st_size})
