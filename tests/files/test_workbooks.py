import io
from datetime import datetime

from openpyxl import Workbook

from support import MINIMAL, cli, compute, publish, refusal, rows_of, value, write

HEADER = rows_of(MINIMAL["sites.csv"])[0]
SITE = ["a", "liquid", 2, 20, 10, 1.125, 15]


def workbook(sheets, prepare=lambda sheet: None):
    book, content = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    prepare(sheet)
    book.save(content)
    return content.getvalue()


def instead(table, content):
    return {name: text for name, text in MINIMAL.items() if name != f"{table}.csv"} | {f"{table}.xlsx": content}


def test_the_table_is_found_on_any_sheet_and_lineage_names_its_cell(tmp_path):
    content = workbook({"Cover": [["Tank farm"]], "Data": [["Our sites"], [], [None, *HEADER], [None, *SITE]]})
    db = publish(write(tmp_path, instead("sites", content)), tmp_path / "r.duckdb")
    text = cli("explain", "sites/a/bund_height_m", "--db", db).out
    assert "= 1.125 m" in text
    assert "sites.xlsx, sheet Data, cell G4" in text


def test_two_likely_sheets_need_a_setting():
    files = instead("sites", workbook({"Old": [HEADER, SITE], "New": [HEADER, ["b", *SITE[1:]]]}))
    assert 'sheet = "Old"' in refusal(files)
    assert value(compute(files | {"study.toml": '[sites]\nsheet = "New"'}), "sites/b/tank_count") == 2


def test_dates_and_padded_ids_read_as_they_show():
    def pad(sheet):
        sheet["A2"].number_format = "000"

    content = workbook({"Sheet": [["incident_id", "year", "cause"], [7, datetime(1988, 1, 2), "flood"]]}, pad)
    assert value(compute(instead("incidents", content)), "incidents/007/year") == 1988


def test_a_merged_cell_holds_for_all_its_rows():
    rows = [HEADER, SITE, ["b", "liquid", 2, 20, 10, None, 15]]
    content = workbook({"Sheet": rows}, lambda sheet: sheet.merge_cells("F2:F3"))
    assert value(compute(instead("sites", content)), "sites/b/bund_height_m") == 1.125


def test_a_formula_saved_without_its_result_is_not_taken_for_a_blank():
    content = workbook({"Sheet": [HEADER, [*SITE[:5], "=1+1", 15]]})
    assert "sheet Sheet, row 2, column bund_height_m" in refusal(instead("sites", content))
