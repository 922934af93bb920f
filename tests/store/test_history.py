"""The history has a limit, and nothing leaves it unannounced."""

from argparse import Namespace

import pytest

from pipeline.commands import auditing
from pipeline.errors import InputError
from pipeline.store import history
from support import MINIMAL, cli, write


@pytest.fixture
def earlier(db):
    """Twelve earlier databases, as runs would have left them."""
    paths = [history.folder(db) / f"{number:05}_run.duckdb" for number in range(1, 13)]
    for path in paths:
        (made := db.with_name("made")).write_text(path.name)
        history.record(db, made)
        made.replace(path)
    return paths


def keep(db, text):
    auditing.history(Namespace(db=db, keep=text, prune=None, json=False))


def test_a_new_history_keeps_ten_and_names_what_it_deletes(db, earlier):
    deleted, lines = history.tidy(db)
    assert (deleted, history.earlier(db)) == (earlier[:2], earlier[2:])
    assert [line.strip() for line in lines[1:]] == list(map(str, deleted))
    assert history.tidy(db) == ([], [])


def test_a_history_from_before_there_were_limits_loses_nothing(db, earlier):
    (history.folder(db) / "keep.txt").unlink()
    history.record(db, db)
    deleted, [line] = history.tidy(db)
    assert (deleted, history.earlier(db)) == ([], earlier)
    assert "holds 12 databases and has no limit" in line


def test_a_limit_applies_at_once_and_spares_edited_databases(db, earlier, capsys):
    earlier[0].write_text("mine")
    keep(db, "1")
    assert (history.limit(db), history.earlier(db)) == (1, [earlier[0], earlier[-1]])
    assert f"Deleted 10 earlier databases.\n  {earlier[1].name}" in capsys.readouterr().out


def test_the_limit_can_be_lifted(db, earlier):
    keep(db, "all")
    assert (history.tidy(db), history.earlier(db)) == (([], []), earlier)


def test_a_mistyped_limit_deletes_nothing(db, earlier):
    with pytest.raises(InputError, match="--keep cannot be -1"):
        keep(db, "-1")
    (history.folder(db) / "keep.txt").write_text("-1")
    assert (history.tidy(db)[0], history.earlier(db)) == ([], earlier)


def test_a_run_applies_the_limit_and_says_so(db, earlier, tmp_path):
    result = cli("run", write(tmp_path / "study", MINIMAL), "--db", db)
    assert (result.code, earlier[0].name in result.err, earlier[0].exists(), earlier[-1].exists()) == (
        0,
        True,
        False,
        True,
    )
