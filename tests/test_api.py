"""import tankrisk"""

import os
import re
import shutil
import subprocess
import sys

import pytest

import tankrisk
from support import DATA, HOSTILE, MINIMAL, ROOT, close, edit, hostile_files, write


def test_the_examples_of_the_docs_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DATA, "data")
    code = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.DOTALL))
    exec(code, {})
    assert "Hong Kong fuel tank farms" in (tmp_path / "report.html").read_text("utf-8")


def test_results_stay_those_of_their_run(tmp_path):
    study, db = write(tmp_path / "study", MINIMAL), tmp_path / "r.duckdb"
    first = tankrisk.run(study, db=db)
    edit(study / "sites.csv", "a", tank_count="6")
    second = tankrisk.run(study, db=db)
    rates = [x.explain("frequency/a/best/per_site_year").value for x in (first, second, tankrisk.open(db))]
    assert rates == close([rates[0], 3 * rates[0], 3 * rates[0]])
    assert second.solve("sites/a/tank_count", "frequency/a/best/per_site_year", 2 * rates[0]) == 4
    second.previous.unlink()
    with pytest.raises(tankrisk.InputError, match="holds another run now"):
        first.table("frequency")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda results: results.table("frequncy"), "Did you mean 'frequency'"),
        (lambda results: results.sql("FROM nowhere"), "nowhere"),
        (lambda results: results.sql("DROP TABLE sites"), "read-only"),
        (lambda results: results.sql(""), "is empty"),
        (lambda results: results.what_if({"sites/tpgpp/bund_height_m": -1}), "is out of range"),
        (lambda results: results.report(results.path), "is a database"),
        (lambda results: tankrisk.open(results.path.with_name("none")), "does not exist"),
        (lambda results: tankrisk.run(results.path.with_name("none"), results.path), "is not a study folder"),
    ],
)
def test_bad_input_raises_one_exception(db, call, message):
    with pytest.raises(tankrisk.InputError, match=message):
        call(tankrisk.open(db))


def test_a_notebook_draws_the_tree_and_text_stays_text(tmp_path, page):
    results = tankrisk.run(write(tmp_path / "study", hostile_files()), tmp_path / "r.duckdb")
    [quantity_id] = results.sql(
        "SELECT quantity_id FROM quantities WHERE quantity_id LIKE ?", ["frequency/<script>%/best/per_site_year"]
    )["quantity_id"]
    page.set_content(results.explain(quantity_id)._repr_html_())
    assert "per_tank_year * tank_count" in page.inner_text("body")
    assert "incidents / tank_years" not in page.inner_text("body")
    page.get_by_text("per_tank_year: ").click()
    assert "incidents / tank_years" in page.inner_text("body")
    assert HOSTILE[0] in page.text_content("body")
    assert (page.locator("script").count(), page.faults) == (0, [])


def test_another_package_named_pipeline_is_named(tmp_path):
    (tmp_path / "pipeline.py").write_text("")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    result = subprocess.run(
        [sys.executable, "-c", "import tankrisk"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "pipeline.py is found first" in result.stderr
