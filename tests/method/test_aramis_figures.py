"""Figures 4 to 21 of ARAMIS D1C Appendix 11, worked by hand from their printed formulas.

Pii = 0.1, Pdi = 0.3, Pvce = 0.4, Pi = 0.2, Prain-out = 0.5, Pexpl = 0.25, and each event happens 1e-4 times a year.
So (1-Pii) Pdi Pvce = 0.108, (1-Pii) Pdi (1-Pvce) = 0.162, and (1-Pii) (1-Pdi) = 0.63.
"""

import subprocess
from xml.etree import ElementTree

import pytest

from support import MINIMAL, PROBABILITIES, SITE_COLUMNS, cli, close, publish, query, tool, write

DRIFT = [(4, 0.108), (5, 0.162), (6, 0.63), (11, 0.63)]
POOL = [(1, 0.1), (6, 0.1), (11, 0.1), *DRIFT, (11, 0.9)]
JET = [(3, 0.1), (6, 0.1), (11, 0.1), *DRIFT]
BURST = [(8, 1), (9, 1)]
DUST = [(12, 0.2), (6, 0.8), (11, 0.8)]
FIRE = [(7, 1), (6, 1), (11, 1)]
CLOUD = {4: 0.108, 5: 0.162, 6: 0.73}
#: The state, its events, every leaf, and each phenomenon's chance of occurring at least once.
FIGURES = {
    4: ("liquid", [5], FIRE, dict(FIRE)),
    5: ("liquid", [7, 8, 11], POOL, {1: 0.1, 11: 1} | CLOUD),
    6: ("liquid", [10], BURST + POOL, {1: 0.1, 8: 1, 9: 1, 11: 1} | CLOUD),
    7: ("liquid", [12], [(2, 0.1), (6, 0.1), (11, 0.1), (13, 0.1), *DRIFT], {2: 0.1, 11: 0.73, 13: 0.1} | CLOUD),
    8: ("gas", [5], FIRE, dict(FIRE)),
    9: ("gas", [6, 9], JET, {3: 0.1, 11: 0.73} | CLOUD),
    10: ("gas", [10], [*BURST, (6, 0.1), (11, 0.1), *DRIFT, (11, 0.9)], {8: 1, 9: 1, 11: 1} | CLOUD),
    11: ("two_phase", [5], FIRE, dict(FIRE)),
    12: ("two_phase", [6, 9], JET, {3: 0.1, 11: 0.73} | CLOUD),
    13: ("two_phase", [7, 8], [(dp, p / 2) for dp, p in POOL] + JET, {1: 0.05, 3: 0.1, 11: 0.865} | CLOUD),
    14: ("two_phase", [10], [*POOL, (10, 0.1), (6, 0.1), (11, 0.1), *DRIFT, *BURST],
         {1: 0.1, 8: 1, 9: 1, 10: 0.1, 11: 1} | CLOUD),
    15: ("solid", [1], [(8, 0.25), (9, 0.25), (6, 0.75), (11, 0.75)], {8: 0.25, 9: 0.25, 6: 0.75, 11: 0.75}),
    16: ("solid", [2], BURST, dict(BURST)),
    17: ("solid", [3], DUST, dict(DUST)),
    18: ("solid", [4], [(1, 0.2), (6, 0.2), (11, 0.2), (6, 0.8), (11, 0.8)], {1: 0.2, 6: 1, 11: 1}),
    19: ("solid", [5], FIRE, dict(FIRE)),
    20: ("solid", [6, 9], DUST, dict(DUST)),
    21: ("solid", [10], BURST + DUST, dict(BURST + DUST)),
}  # fmt: skip


@pytest.fixture(scope="module")
def all_trees(tmp_path_factory):
    """A site for each state, with all its events. A further one has a barrier and a phenomenon ruled out."""
    events = [f"{state},CE{event},1e-4\n" for state, own, *_ in FIGURES.values() for event in own]
    sites = [f"{state},{state},1,,,,\n" for state in ("liquid", "gas", "two_phase", "solid")]
    files = MINIMAL | {
        "sites.csv": f"{SITE_COLUMNS}\n{''.join(sites)}guarded,two_phase,1,,,,\n",
        "critical_events.csv": f"site_id,critical_event,per_year\n{''.join(events)}guarded,CE7,3\n",
        "parameters.csv": PROBABILITIES + "p_ignition,0.2\np_rain_out,0.5\np_explosion,0.25\n",
        "barriers.csv": "site_id,barrier,at,pfd,on_success\nguarded,curtain,drift,0.07,safe\n",
        "ruled_out.csv": "site_id,phenomenon,reason\nguarded,DP6,Not toxic\n",
    }
    folder = write(tmp_path_factory.mktemp("trees"), files)
    return publish(folder, folder / "results.duckdb")


@pytest.mark.parametrize("figure", FIGURES)
def test_figure(all_trees, figure):
    state, events, leaves, outcomes = FIGURES[figure]
    for event in events:
        rows = "SELECT phenomenon[3:]::INTEGER, round(per_year / 1e-4, 12) FROM {}"
        rows += " WHERE estimate = 'best' AND site_id = ? AND critical_event = ?"
        assert sorted(query(all_trees, rows.format("leaves"), state, f"CE{event}")) == sorted(leaves)
        assert dict(query(all_trees, rows.format("outcomes"), state, f"CE{event}")) == outcomes
        [(source,)] = query(
            all_trees, "SELECT source FROM trees WHERE state = ? AND critical_event = ?", state, f"CE{event}"
        )
        assert source.endswith(f"Figure {figure}")


def test_the_figures_cover_all_24_pairs(all_trees):
    assert (
        query(all_trees, "SELECT count(*) FROM trees") == [(24,)] == [(sum(len(own[1]) for own in FIGURES.values()),)]
    )


def test_scram_agrees_on_every_leaf(all_trees, tmp_path):
    assert cli("export", "opsa", "--db", all_trees, "--out", tmp_path / "trees.xml").code == 0
    report = subprocess.check_output([tool("scram"), "--probability", "true", tmp_path / "trees.xml"])
    labels = {
        s.get("name"): s.findtext("label") for s in ElementTree.parse(tmp_path / "trees.xml").iter("define-sequence")
    }
    theirs = {labels[s.get("name")]: float(s.get("value")) for s in ElementTree.fromstring(report).iter("sequence")}
    ours = dict(query(all_trees, "SELECT quantity_id, value FROM quantities WHERE quantity_id LIKE 'leaves/%'"))
    assert len({tuple(leaf.split("/")[1:4:2]) for leaf in ours}) == 24 + 2
    assert theirs == close(ours, 5e-6)
