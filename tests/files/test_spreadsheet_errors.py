"""An error or a formula without a result never stands for a value."""

import io

import pytest
import xlsxwriter

from support import MINIMAL, compute, edited, findings, refusal, rows_of, value

ERRORS = ["#N/A", "#CALC!", "#NV", "#WERT!", "#¡VALOR!", "#¿NOMBRE?", "#N/D", "#ЗНАЧ!", "#DIV/0!", "Err:502", "#####"]


def study(column, text, when="incident.equipment <> 'tank'"):
    return MINIMAL | {
        "incidents.csv": edited(MINIMAL["incidents.csv"], "x", **{"equipment": "tank", column: text}),
        "rules.csv": f"rule_id,kind,when,reason\nr,scope,{when},Not a tank\n",
    }


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_in_text_that_a_rule_reads_is_refused(error):
    assert f"line 2, column equipment: {error!r} is a spreadsheet error" in refusal(study("equipment", error))


def test_an_error_in_a_category_is_refused():
    assert "column cause: '#NV' is a spreadsheet error" in refusal(study("cause", "#NV"))


@pytest.mark.parametrize("column", ["description", "remark"])
def test_an_error_in_free_text_is_refused_only_if_a_rule_reads_it(column):
    model = compute(study(column, "#REF!"))
    assert value(model, "incident_counts/a/candidates") == 1
    assert f"column {column}: '#REF!' is a spreadsheet error, and was kept as text" in findings(model)
    assert f"column {column}: '#REF!'" in refusal(study(column, "#REF!", f"incident.{column} LIKE '%pipe%'"))


@pytest.mark.parametrize("text", ["#12", "#2 fuel oil", "#A"])
def test_other_text_with_a_hash_is_text(text):
    assert value(compute(study("equipment", text), "incident_counts"), "incident_counts/a/candidates") == 0


def test_an_error_can_be_declared_a_blank():
    files = study("equipment", "#N/A") | {"study.toml": '[incidents]\nnull = ["#N/A"]'}
    assert value(compute(files, "incident_counts"), "incident_counts/a/candidates") == 1


def with_flash_point(write):
    """XlsxWriter saves 0 as a formula's result, and marks the workbook for recalculation."""
    content = io.BytesIO()
    header, site = rows_of(MINIMAL["sites.csv"])
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*header, "remark", "flash_point_c"])
        sheet.write_row(1, 0, site)
        write(sheet)
    return {"incidents.csv": MINIMAL["incidents.csv"], "sites.xlsx": content.getvalue()}


@pytest.mark.parametrize(
    "write",
    [lambda s: s.write("I2", "=(100.4-32)/1.8"), lambda s: s.write_array_formula("H2:I2", "{=C2:D2}")],
    ids=["formula", "array"],
)
def test_a_placeholder_result_is_refused(write):
    message = refusal(with_flash_point(write))
    assert "row 2, column flash_point_c" in message
    assert "saved without its result" in message


def test_a_typed_zero_beside_an_unused_formula_is_a_zero():
    files = with_flash_point(lambda sheet: sheet.write_row("H2", ["=1+1", 0]))
    assert value(compute(files, "inputs"), "sites/a/flash_point_c") == 0


def test_a_result_that_a_program_saved_is_read_as_excel_shows_it_with_a_warning():
    files = with_flash_point(lambda sheet: sheet.write_formula("I2", "=(100.4-32)/1.8", None, 38.00000000000001))
    model = compute(files, "inputs")
    assert value(model, "sites/a/flash_point_c") == 38
    assert "row 2: has formulas whose saved results may be stale" in findings(model)
