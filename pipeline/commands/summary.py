"""What `run` prints at its end."""

from itertools import groupby
from pathlib import Path
from textwrap import wrap

from pipeline.audit.lookup import default_estimate
from pipeline.commands.terminal import argument, table
from pipeline.provenance import ids
from pipeline.store.database import Database, Row, literal

_SHOWN = 10
_FACILITIES = 5


def summarise(database: Database) -> Row:
    estimate = literal(default_estimate(database))
    sites = database.rows(f"""
        SELECT site_id, c.applicable, c.candidates, f.estimate, f.per_tank_year, a.per_year AS aircraft_per_year,
               o.escaped_when_full, p.per_year AS pool_fires_per_year
        FROM incident_counts c
        LEFT JOIN (FROM frequency WHERE estimate = {estimate}) f USING (site_id)
        LEFT JOIN aircraft_sites a USING (site_id)
        LEFT JOIN (SELECT site_id, max(escaped) AS escaped_when_full FROM overtopping WHERE fill = 1 GROUP BY ALL) o
            USING (site_id)
        LEFT JOIN (FROM outcomes WHERE critical_event = 'CE10' AND phenomenon = 'DP1') p USING (site_id, estimate)
        ORDER BY f.per_tank_year DESC, site_id LIMIT {_SHOWN}""")
    warnings = database.rows("""
        SELECT message, count(site_id) AS sites, min(site_id, 3) AS first_sites FROM findings
        WHERE severity = 'warning' GROUP BY message ORDER BY any_value(stage) <> 'method', min(rowid)""")
    [counts] = database.rows("""
        SELECT (SELECT count(*) FROM sites) AS sites, (SELECT count(*) FROM incidents) AS incidents,
               (SELECT count(*) FROM _nodes) AS quantities,
               (SELECT count(DISTINCT message) FROM findings WHERE stage <> 'defaults') AS findings""")
    verdicts = database.rows(f"""
        WITH own AS (FROM compliance WHERE estimate = {estimate}),
        worst AS (
            SELECT facility, bool_or(verdict = 'unacceptable') AS fails, max(ratio) AS most FROM own GROUP BY 1
            ORDER BY fails DESC, most DESC NULLS LAST, facility LIMIT {_FACILITIES})
        SELECT facility, criterion, ratio, largest_deaths, verdict, not_assessed FROM own JOIN worst USING (facility)
        ORDER BY fails DESC, most DESC NULLS LAST, facility, criterion""")
    [counts["facilities"]] = database.column("SELECT count(*) FROM facilities")
    return {"verdicts": verdicts, "run": database.run, "counts": counts, "sites": sites, "warnings": warnings}


def lines(summary: Row, path: Path) -> list[str]:
    run, counts, sites, warnings = (summary[part] for part in ("run", "counts", "sites", "warnings"))
    sampled = f", {run['samples']:,} samples" * bool(run["samples"])
    estimate = sites[0]["estimate"]
    rows = [
        {
            "site": site["site_id"],
            "incidents that apply": f"{ids.show(site['applicable'])} of {ids.show(site['candidates'])}",
            "failures/tank-year": site["per_tank_year"],
            "aircraft/year": site["aircraft_per_year"],
            "escapes if full": None if site["escaped_when_full"] is None else f"{site['escaped_when_full']:.1%}",
            "CE10 pool fires/year": site["pool_fires_per_year"],
        }
        for site in sites
    ]
    found = []
    for warning in warnings[:_SHOWN]:
        where = ", ".join(warning["first_sites"] or []) + f" and {warning['sites'] - 3:,} more" * (warning["sites"] > 3)
        found.append(f"  {where}: {warning['message']}" if where else f"  {warning['message']}")
    found += [f"  and {len(warnings) - _SHOWN:,} more"] * (len(warnings) > _SHOWN)
    db = "" if path == Path("results.duckdb") else f" --db {argument(path)}"
    example = ids.join("frequency", ids.escape(sites[0]["site_id"]), estimate, "per_tank_year")
    return [
        f"{run['title']}: {counts['sites']:,} sites, {counts['incidents']:,} incidents{sampled}.",
        f"{counts['quantities']:,} quantities are in {path}, with the fingerprint {run['fingerprint'][:16]}.",
        "",
        f"The {estimate} estimate" + f", for the {_SHOWN} sites where it is highest" * (counts["sites"] > _SHOWN) + ":",
        *table(rows, 3, "not assessed", "  "),
        "",
        f"{len(warnings):,} to act on, of {counts['findings']:,} findings:"
        if found
        else f"{counts['findings']:,} findings. None is a warning.",
        *found,
        "",
        "Try next:",
        f"  tankrisk explain {argument(example)} --depth 2{db}",
        f'  tankrisk sql "FROM findings"{db}',
        f"  tankrisk report --out report.html{db}",
        *_verdicts(summary["verdicts"], estimate, counts["facilities"]),
    ]


def _verdicts(verdicts: list[Row], estimate: str, facilities: int) -> list[str]:
    if all(row["ratio"] is None for row in verdicts):
        return (
            ["", "No verdict: no risk is assessed, which is not zero. The findings say what is lacking."]
            if verdicts
            else []
        )
    worst = f", for the {_FACILITIES} worst of {facilities:,} facilities" * (facilities > _FACILITIES)
    lines = ["", f"Verdicts on the {estimate} estimate{worst}:"]
    for facility, rows in groupby(verdicts, lambda row: row["facility"]):
        own = list(rows)
        lines.append(f"  {facility}")
        for row in own:
            ratio = "" if row["ratio"] is None else f", at {ids.show(row['ratio'], 2)} of the limit"
            if row["verdict"] == "unacceptable" and row["ratio"] <= 1:
                ratio += f", but one event kills {ids.show(row['largest_deaths'])}"
            lines.append(f"    {row['criterion']}: {row['verdict']}{ratio}")
        lines += wrap(own[0]["not_assessed"] + ".", 118, initial_indent="    Not assessed: ", subsequent_indent=" " * 6)
    return lines
