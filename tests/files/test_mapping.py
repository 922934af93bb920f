"""Units, and foreign files mapped in study.toml."""

import pytest

from support import MINIMAL, cli, close, compute, edited, findings, publish, query, refusal, value, write


def with_column(header, cell):
    return MINIMAL | {"sites.csv": edited(MINIMAL["sites.csv"], "a", **{header: cell})}


@pytest.mark.parametrize(
    ("header", "cell", "column", "expected"),
    [
        ("Target Length (ft)", "100", "target_length_m", 30.48),
        ("tank_volume_bbl", "1000", "tank_volume_m3", 158.987294928),  # 42 US gallons of 231 cubic inches
        ("Tank volume [gal]", "1000", "tank_volume_m3", 3.785411784),
        ("Flash Point (°F)", "100.4", "flash_point_c", 38),
        ("Flash Point (K)", "300", "flash_point_c", 26.85),
        ("Bund area (ha)", "1.5", "bund_area_m2", 15_000),
    ],
)
def test_a_header_s_unit_is_converted(header, cell, column, expected):
    files = with_column(header, cell)
    if column == "target_length_m":
        files["sites.csv"] = edited(files["sites.csv"], "a", target_width_m="1")
    assert value(compute(files, "inputs"), f"sites/a/{column}") == close(expected)


def test_a_conversion_is_a_step_in_the_lineage(tmp_path):
    files = MINIMAL | {"sites.csv": MINIMAL["sites.csv"].replace("bund_height_m", "Bund Height (ft)")}
    db = publish(write(tmp_path, files), tmp_path / "r.duckdb")
    text = cli("explain", "correlation/a/1.0/q", "--db", db).out
    assert "sites/a/bund_height_m = 0.6096 m" in text
    assert "= 2 * 0.3048" in text
    assert "sites.csv, line 2, column Bund Height (ft)" in text
    assert cli("verify", "--db", db).code == 0


@pytest.mark.parametrize("header", ["Tank volume (kg)", "Tank volume (firkins)", "tank_volume_firkins"])
def test_a_unit_that_cannot_be_converted_is_refused(header):
    assert f"sites.csv, line 1, column {header}" in refusal(with_column(header, "5"))


def test_a_header_without_a_unit_is_reported():
    assert "states no unit, and was read in m3" in findings(compute(with_column("Tank volume", "5"), "inputs"))


FOREIGN = {
    "sites.csv": MINIMAL["sites.csv"],
    "old.csv": "RPTID;IDATE;GEN_CAUSE;LOSS;UNIT\n1;3/4/2003;EARTH MOVEMENT;42000;GALLONS\n"
    "2;3/4/2004;NO DATA;500;BARRELS\n",
    "new.csv": "incident_id,year,cause,lost_bbl\nn1,2012,earthquake,2000\n",
    "rules.csv": "rule_id,kind,when,reason\nsmall,scope,incident.lost_bbl < 999,Small\n",
    "study.toml": """
        [[incidents]]
        file = "old.csv"
        null = ["NO DATA"]
        [incidents.columns]
        incident_id = "RPTID"
        year = "IDATE"
        cause = "GEN_CAUSE"
        lost_bbl = { column = "LOSS", unit_column = "UNIT" }
        [incidents.values.cause]
        "Earth movement" = "earthquake"
        [[incidents]]
        file = "new.csv"
    """,
}


def test_several_foreign_files_with_units_by_row_null_words_and_translated_values(tmp_path):
    db = publish(write(tmp_path, FOREIGN), tmp_path / "r.duckdb")
    assert query(db, "SELECT incident_id, year, cause, lost_bbl, source_file FROM incidents") == [
        ("1", 2003, "earthquake", close(1000), "old.csv"),
        ("2", 2004, None, 500, "old.csv"),
        ("n1", 2012, "earthquake", 2000, "new.csv"),
    ]
    assert query(db, "SELECT candidates FROM incident_counts") == [(2,)]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("old.csv", "BARRELS", "DRUMS", "old.csv, line 3, column LOSS: has the unit 'DRUMS'"),
        ("old.csv", "BARRELS", "", "old.csv, line 3, column LOSS: has the unit ''"),
        ("new.csv", "n1", "2", "new.csv, line 2, column incident_id: '2' is a duplicate of old.csv, line 3"),
        ("study.toml", '"GEN_CAUSE"', '"GEN_CAUS"', "Did you mean 'GEN_CAUSE'?"),
        ("study.toml", "null =", "nul =", "study.toml, line 4: 'incidents.nul' is not a setting. Did you mean 'null'?"),
        ("study.toml", '"old.csv"', "old.csv", "study.toml: is not valid TOML"),
    ],
    ids=["unknown_unit", "blank_unit", "id_in_two_files", "mapped_column", "setting", "toml"],
)
def test_a_faulty_mapping_is_refused(file, old, new, expected):
    assert expected in refusal(FOREIGN | {file: FOREIGN[file].replace(old, new)})
