import pytest

from support import cli, to_csv


def test_the_shipped_figures(shipped_db):
    result = cli("reconcile", "--db", shipped_db, "--json")
    assert (result.code, result.json["counts"]) == (0, {"agrees": 52, "differs": 6, "inherited": 8})
    figures = {figure["printed"]: figure for figure in result.json["figures"]}
    assert figures["18.37%"]["inherited_from"] == "reference/q = 0.4494; correlation/tpgpp/1.0/q = 0.3303"
    needed = {found["input_id"]: found["needed"] for found in figures["0.3303"]["explanations"]}
    assert round(needed["sites/tpgpp/bund_height_m"], 2) == 3.70
    assert cli("reconcile", "--db", shipped_db, "--strict").code == 1


@pytest.fixture
def judge(shipped_db, tmp_path):
    def judge(*figures):
        (tmp_path / "mine.csv").write_text(to_csv([["quantity_id", "printed", "document", "place"], *figures]), "utf-8")
        result = cli("reconcile", tmp_path / "mine.csv", "--db", shipped_db, "--json", "--strict")
        statuses = [figure["status"] for figure in result.json["figures"]]
        assert result.code == (set(statuses) != {"agrees"})
        return statuses

    return judge


BEST, SITE, C = (f"frequency/paff_final/best/{column}" for column in ("per_tank_year", "per_site_year", "incidents"))


@pytest.mark.parametrize(
    ("printed", "status"),
    [("5e-9", "agrees"), ("5.0e-9", "differs"), ("4.8 × 10⁻⁹", "agrees"), ("4.82E-09", "differs")],
)
def test_a_figure_is_judged_at_its_printed_precision(judge, printed, status):
    assert judge([BEST, printed, "A", "1"]) == [status]


def test_only_the_same_document_s_figures_are_inherited_from(judge):
    assert judge([BEST, "8e-9", "A", "1"], [SITE, "1.0e-7", "A", "2"], [SITE, "1.0e-7", "B", "2"]) == [
        "differs",
        "inherited",
        "differs",
    ]


def test_a_misprint_that_is_not_carried_on_is_looked_past(judge):
    assert judge([C, "0.72", "A", "1"], [BEST, "3.0e-3", "A", "2"], [SITE, "1.2e-7", "A", "3"]) == [
        "differs",
        "differs",
        "inherited",
    ]


def test_an_id_that_the_study_lacks_is_unknown(judge):
    assert judge(["frequency/nowhere/best/incidents", "1", "A", "1"]) == ["unknown"]
