"""A database and a study stored by the first release."""

import lzma
from pathlib import Path

from support import cli, publish


def test_the_database_opens_whole_and_its_study_gives_the_same_results(tmp_path):
    old = tmp_path / "old.duckdb"
    old.write_bytes(lzma.decompress(Path(__file__).with_name("format_1.xz").read_bytes()))
    assert cli("verify", "--db", old).code == 0
    assert "= 4.81352e-9" in cli("explain", "frequency/paff_final/best/per_tank_year", "--db", old).out
    assert cli("report", "--db", old, "--out", tmp_path / "old.html").code == 0
    assert cli("export", "study", "--db", old, "--out", tmp_path / "study").code == 0
    changes = cli("diff", old, publish(tmp_path / "study", tmp_path / "new.duckdb"), "--json").json
    assert [row for row in changes["results"] if row["old"] is not None] == []
