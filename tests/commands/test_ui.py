import socket
import subprocess
import sys
import time
from contextlib import contextmanager

from playwright.sync_api import Error, expect

from support import HOSTILE, cli, edit, query

PATIENCE = 180_000


@contextmanager
def ui(page, study, db):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "pipeline", "ui", study, "--db", db, "--port", str(port), "--samples", "500"]
    with subprocess.Popen(command) as server:
        try:
            for _ in range(PATIENCE // 1000):
                assert server.poll() is None
                try:
                    page.goto(f"http://127.0.0.1:{port}/asset-groups")
                    break
                except Error:
                    time.sleep(1)
            yield f"http://127.0.0.1:{port}"
        finally:
            page.goto("about:blank")
            server.terminate()


def test_materialize_all_publishes_and_the_run_survives_a_restart(page, study, tmp_path):
    db = tmp_path / "results.duckdb"
    edit(study / "sites.csv", "aftf_existing", name=HOSTILE[0], substance=HOSTILE[1])
    page.set_default_timeout(PATIENCE)
    with ui(page, study, db) as address:
        page.get_by_role("button", name="Materialize all").click()
        page.get_by_text("Launched run").wait_for()
        page.goto(f"{address}/runs")
        expect(page.get_by_text("Success", exact=True)).to_be_visible(timeout=PATIENCE)

        page.goto(f"{address}/assets/frequency")
        page.get_by_text("how often a tank fails at once").first.wait_for()
        page.get_by_text("4.81352e-9").first.wait_for()
        page.get_by_text("predate their 30 years").first.wait_for()
        page.get_by_text("[Show Markdown]").first.click()
        page.get_by_text("incidents / tank_years").wait_for()

        page.goto(f"{address}/assets/sites")
        for text in HOSTILE[:2]:
            page.get_by_text(text, exact=True).first.wait_for()
    assert not [fault for fault in page.faults if fault.startswith("dialog")]
    assert query(db, "SELECT count(*) FROM frequency UNION ALL SELECT samples FROM run") == [(15,), (500,)]
    assert cli("verify", study, "--db", db).code == 0
    assert db.with_suffix(".html").exists()

    with ui(page, study, db) as address:
        page.goto(f"{address}/runs")
        page.get_by_text(query(db, "SELECT run_id[:8] FROM run")[0][0]).first.wait_for()


def test_a_busy_port_is_refused(study, db):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "--port" in cli("ui", study, "--db", db, "--port", busy.getsockname()[1]).err
