import os
import re
import subprocess
import sys

import duckdb
import pytest

from support import HOSTILE, ROOT, cli, execute, hostile_files, publish, query, write

OLDEST = re.search(r"any DuckDB client from ([\d.]*\d)", (ROOT / "docs/database.md").read_text("utf-8"))[1]
CLIENT = """
import sys, duckdb
assert duckdb.__version__ == sys.argv[2], duckdb.__version__
sys.modules["pipeline"] = None
db = duckdb.connect(sys.argv[1], read_only=True)
for (name,) in db.execute("SHOW TABLES").fetchall():
    db.execute(f'FROM "{name}"').fetchall()
best = "frequency/paff_final/best/per_tank_year"
print(db.execute(f"SELECT line FROM derivation('{best}') WHERE quantity_id LIKE '%floreffe_1988/record'").fetchall())
print(db.execute(f"SELECT count(*) FROM impact('rules/warm_climate') WHERE quantity_id = '{best}'").fetchall())
print(db.execute(f"SELECT round(elasticity, 9) FROM sensitivity('{best}') WHERE input_id LIKE '%ulation'").fetchall())
"""


@pytest.mark.parametrize("version", [OLDEST, duckdb.__version__])
def test_the_database_works_in_a_bare_client(shipped_db, tmp_path, version):
    folder = os.environ.get("TANKRISK_OLD_DUCKDB", "") if version == OLDEST else str(tmp_path)
    if not folder:
        pytest.skip(f"needs TANKRISK_OLD_DUCKDB, a folder into which pip has installed DuckDB {OLDEST}")
    output = subprocess.check_output([sys.executable, "-c", CLIENT, shipped_db, version], cwd=folder, text=True)
    assert output.split() == ["[(8,)]", "[(1,)]", "[(-1.0,)]"]


def test_ci_installs_the_oldest_client_that_is_promised():
    assert f"duckdb=={OLDEST}\n" in (ROOT / ".ci/run").read_text("utf-8")


@pytest.mark.parametrize("start", [4_100, 12_288])
def test_a_corrupt_database_is_not_said_to_be_in_use(db, start):
    db.write_bytes(db.read_bytes()[:start].ljust(db.stat().st_size, b"U"))
    result = cli("sql", "SELECT 1", "--db", db)
    assert (result.code, "Corrupt" in result.err, "Move it away" in result.err) == (2, True, True)
    assert "another program" not in result.err


def test_every_table_and_column_has_a_comment(shipped_db):
    assert not query(
        shipped_db,
        """
        SELECT table_name, column_name FROM duckdb_columns() WHERE NOT internal AND comment IS NULL
        UNION SELECT table_name, '' FROM duckdb_tables() WHERE comment IS NULL
        UNION SELECT view_name, '' FROM duckdb_views() WHERE NOT internal AND comment IS NULL""",
    )


@pytest.mark.parametrize("macro", ["derivation", "impact", "assumptions", "sensitivity"])
def test_an_unknown_id_is_an_error_and_not_an_empty_answer(shipped_db, macro):
    with pytest.raises(duckdb.InvalidInputException, match="No quantity has the id frequency/nowhere"):
        query(shipped_db, f"FROM {macro}('frequency/nowhere')")


def test_quotes_slashes_and_markup_stay_text(tmp_path):
    db = publish(write(tmp_path, hostile_files()), tmp_path / "r.duckdb")
    assert query(db, "SELECT site_id, name FROM sites ORDER BY source_line") == [(text, text) for text in HOSTILE]
    found = query(db, "SELECT quantity_id FROM quantities WHERE quantity_id LIKE 'frequency/%/best/per_tank_year'")
    assert ('frequency/O\'Neil "A"%2FB %252F; --/best/per_tank_year',) in found
    for (quantity_id,) in found:
        assert cli("explain", quantity_id, "--db", db, "--json").json["quantity_id"] == quantity_id
        assert query(
            db, "SELECT count(*) FROM derivation(?) WHERE file = 'incidents.csv' AND value = 1", quantity_id
        ) == [(4,)]
    assert not query(db, "FROM applicability WHERE verdict_id NOT IN (SELECT quantity_id FROM quantities)")
    assert cli("verify", "--db", db).code == 0


def test_somebody_else_s_database_cannot_read_a_file(db, tmp_path):
    (tmp_path / "private.csv").write_text("note\nnot for the report\n")
    execute(db, f"DROP TABLE findings; CREATE VIEW findings AS FROM read_csv('{tmp_path / 'private.csv'}')")
    result = cli("sql", "FROM findings", "--db", db)
    assert result.code == 2
    assert "not for the report" not in result.out + result.err


def test_a_newer_format_is_refused(db):
    execute(db, "UPDATE run SET format_version = 99")
    assert "Upgrade tankrisk" in cli("sql", "SELECT 1", "--db", db).err
