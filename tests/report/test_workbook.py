"""LibreOffice recalculates the workbook from its formulas alone."""

import subprocess

from openpyxl import load_workbook

from benchmarks.portfolio import generate
from pipeline.provenance import ids
from support import HOSTILE, cli, close, edit, hostile_files, publish, query, tool, write


def export(db, *more):
    assert cli("export", "xlsx", "--db", db, "--out", db.with_suffix(".xlsx"), *more).code == 0
    return load_workbook(db.with_suffix(".xlsx"))


def cells_by_id(book, db):
    """Each number's cell, found as a reader would: by its block's title, its row's keys and its column's name."""
    keys, found = dict(query(db, "SELECT name, keys FROM _tables")), {}
    for sheet in book.worksheets[1:]:
        rows = list(sheet.iter_rows())
        for top in (i - 1 for i, row in enumerate(rows) if row[0].value == "Meaning"):
            table, header = rows[top][0].value.partition(":")[0], [cell.value for cell in rows[top + 5]]
            for row in rows[top + 6 :]:
                if all(cell.value is None for cell in row):
                    break
                own = dict(zip(header, row, strict=True))
                path = [
                    float(own[k].value) if k == "fill" else own[k].value
                    for k in keys[table]
                    if own[k].value is not None
                ]
                found |= {ids.join(table, *map(ids.escape, path), name): cell for name, cell in own.items() if name}
    return found


def recalculated(book, folder):
    """Saving with openpyxl drops every stored result."""
    book.save(folder / "bare.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [
        tool("soffice"),
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        folder / "new",
        folder / "bare.xlsx",
    ]
    subprocess.run(command, check=True, capture_output=True)
    return load_workbook(folder / "new/bare.xlsx", data_only=True)


def check_against(db, book, folder):
    cells, computed = cells_by_id(book, db), recalculated(book, folder)
    expected = dict(
        query(
            db,
            "SELECT quantity_id, value FROM quantities WHERE formula <> '' AND quantity_id NOT LIKE 'applicability/%'",
        )
    )
    live = {q: cell for q, cell in cells.items() if cell.data_type == "f"}
    assert set(live) == set(expected)
    assert len(live) == sum(cell.data_type == "f" for sheet in book for row in sheet.iter_rows() for cell in row)
    assert {q: computed[cell.parent.title][cell.coordinate].value for q, cell in live.items()} == close(expected, 1e-9)


def test_every_result_is_a_formula_that_equals_the_database(db, tmp_path):
    book = export(db)
    check_against(db, book, tmp_path)
    cell = cells_by_id(book, db)["frequency/aftf_existing/best/per_tank_year"]
    above = [cell.parent.cell(cell.row - up, cell.column).value for up in (4, 3, 2)]
    assert above == ["incidents / tank_years", "PAFF EIA H3.5.1.5", "per tank-year"]
    assert book["Uncertainty"]["A1"].value.startswith("Fixed")


def test_edits_in_the_workbook_give_what_the_same_edits_to_the_study_do(db, study, tmp_path):
    book = export(db)
    cells = cells_by_id(book, db)
    for table, row, column, new in (
        ("sites", "tpgpp", "bund_height_m", 9.5),
        ("sites", "paff_final", "bund_height_m", 1.2),
        ("rules", "low_seismic_hazard", "weight", 0.1),
    ):
        cells[f"{table}/{row}/{column}"].value = new
        edit(study / f"{table}.csv", row, **{column: str(new)})
    check_against(publish(study, tmp_path / "edited.duckdb"), book, tmp_path)


def test_a_varied_study_with_adopted_and_converted_values(tmp_path):
    study = generate(tmp_path / "study", 12, 2_000)
    sites = (
        (study / "sites.csv")
        .read_text()
        .replace("liquid_height_m", "Liquid height (ft)")
        .replace("flash_point_c", "flash_point_f")
    )
    write(study, {"sites.csv": sites, "adopted.csv": "quantity_id,value,reason\nreference/q,0.4494,Printed\n"})
    db = publish(study, tmp_path / "r.duckdb")
    check_against(db, export(db), tmp_path)
    assert {
        q.split("/")[1] for q in cells_by_id(export(db, "--site", "site_00003"), db) if q.startswith("frequency/")
    } == {"site_00003"}


def test_users_text_stays_text(tmp_path):
    db = publish(write(tmp_path, hostile_files()), tmp_path / "r.duckdb")
    book = export(db)
    cells = cells_by_id(book, db)
    names = [cells[ids.join("sites", ids.escape(text), "name")] for text in HOSTILE]
    assert [(cell.value, cell.data_type) for cell in names] == [(text, "s") for text in HOSTILE]
