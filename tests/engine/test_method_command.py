import re
from pathlib import Path

import pytest
from engine.writing import FILE, STUDY, column, loaded, table

from pipeline.engine.examples import run_examples
from pipeline.study.method import built_in_files, study_method
from support import ROOT, cli, write

BUILT_IN = study_method(built_in_files(None))
DOUBLE = table() + column("2 * sites.bund_height_m")
REPLACING = column("0.5", "fraction", "reference.q")


def example(expected, given="sites.bund_height_m = 1.26"):
    return f'[[t.examples]]\nsource = "By hand"\ngiven = {{ {given} }}\nexpect = {{ x = {expected} }}\n'


@pytest.mark.parametrize("outcome", list(run_examples(BUILT_IN)), ids=lambda outcome: outcome.column)
def test_each_built_in_example_agrees(outcome):
    assert outcome.status == "agrees", outcome


@pytest.mark.parametrize(("expected", "code"), [("2.52", 0), ('"2.5"', 0), ("2.5", 1), ('"2.50"', 1), ('"252%"', 0)])
def test_a_figure_in_quotes_is_judged_at_its_last_digit(tmp_path, expected, code):
    result = cli("method", "--check", write(tmp_path, {FILE: DOUBLE + example(expected)}))
    assert result.code == code
    assert (f"{FILE}, line 8: t.x is 2.52" in result.out) == bool(code)


def test_an_example_that_lacks_an_input_says_so(tmp_path):
    result = cli("method", "--check", write(tmp_path, {FILE: DOUBLE + example(1, "")}))
    assert result.code == 1
    assert "lacks an input" in result.out


@pytest.mark.parametrize("given", ["nothing = 1", "sites.bund_height_m = 'high'", "sites.bund_height_m = [1, 2]"])
def test_an_example_that_cannot_be_worked_is_refused(tmp_path, given):
    result = cli("method", "--check", write(tmp_path, {FILE: DOUBLE + example(1, given)}))
    assert result.code == 2
    assert f"{FILE}, line 8" in result.err


def test_examples_of_a_replaced_formula_no_longer_apply(tmp_path):
    result = cli("method", "--check", write(tmp_path, {FILE: REPLACING}), "--json")
    assert (result.code, result.json["replaced"]) == (0, ["reference.q"])
    assert [row["status"] for row in result.json["examples"] if row["column"] == "reference.q"] == ["replaced"]


def test_a_column_from_a_later_file_does_not_excuse_a_wrong_example():
    method = loaded(table() + column("y") + example(3, ""), second=column("2", name="t.y"))
    assert [outcome.status for outcome in run_examples(method) if outcome.column == "t.x"] == ["differs"]


def test_check_reads_the_data_where_there_is_some(tmp_path):
    result = cli("method", "--check", write(tmp_path, STUDY | {FILE: table() + column("sites.shor_km", "km")}))
    assert result.code == 2
    assert "shore_km" in result.err


def test_the_list_needs_no_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Where the liquid ends up" in cli("method").out
    keys = {row["table"]: row["keys"] for row in cli("method", "--json").json["tables"]}
    assert keys["overtopping"] == ["site_id", "failure_mode", "fill"]


@pytest.mark.parametrize("name", BUILT_IN.tables)
def test_every_table_has_a_page(name):
    assert cli("method", name).out.startswith(f"{name}: ")
    assert cli("method", name, "--json").json["table"] == name


def test_a_page_shows_both_formulas_however_the_study_is_named(tmp_path):
    write(tmp_path, {FILE: REPLACING})
    forms = (["reference", tmp_path], [tmp_path, "reference"], ["reference", "--study", tmp_path])
    [out] = {cli("method", *form).out for form in forms}
    for words in ("= 0.5", f"REPLACED in {FILE}, line 2", "q_intercept - q_height_slope * LN("):
        assert words in out


def test_a_database_shows_its_own_method(shipped_db):
    assert "pool_depth_m = 0.2 [m]" in cli("method", "overtopping", "--db", shipped_db).out


@pytest.mark.parametrize(
    ("words", "said"),
    [(["overtoping"], "Did you mean 'overtopping'"), (["tanks", "sites"], "one table"), (["--check", "gone"], "gone")],
)
def test_a_wrong_argument_is_exit_2(words, said):
    result = cli("method", *words)
    assert result.code == 2
    assert said in result.err


def test_the_how_to_runs_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = re.findall(
        r"(?:`(\S+)`:\n\n```toml|```console)\n(.*?)```", (ROOT / "docs/own-formula.md").read_text("utf-8"), re.DOTALL
    )
    assert len(steps) == 4
    for file, block in steps:
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(block, "utf-8")
        for command, shown in re.findall(r"\$ tankrisk (.*)\n([^$]*)", block):
            result = cli(*command.split())
            assert result.code == 0, result.err
            assert [line for line in shown.splitlines() if line not in result.out] == []


def test_the_examples_of_the_reference_load_together_and_agree():
    page = (ROOT / "docs/method-files.md").read_text("utf-8")
    page = re.sub(r"## Tables that are not stored.*?\n## ", "", page, flags=re.DOTALL)  # which has only fragments
    text = "\n".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL))
    assert [x.status for x in run_examples(loaded(text)) if x.example.place.file == FILE] == ["agrees"]
