"""method: lists the method's tables, prints one, or checks a study's files."""

import shutil
import sys
from argparse import Namespace
from pathlib import Path
from textwrap import wrap

from pipeline.commands.terminal import print_json, say, table
from pipeline.engine import page
from pipeline.engine.definitions import Method
from pipeline.engine.examples import run_examples
from pipeline.errors import refusal, suggestion
from pipeline.provenance import ids
from pipeline.study.folder import method_files, read_folder, require_folder
from pipeline.study.load import load_study
from pipeline.study.method import built_in_files, study_method

_DEFAULT = Path("data")


def method(options: Namespace) -> int:
    name, folder = _arguments(options)
    if options.db:
        loaded = _stored(options.db)
    else:
        loaded = study_method(method_files(folder) if folder else built_in_files(None))
    if options.check:
        if folder and any(path.is_file() and path.suffix.lower() != ".toml" for path in folder.iterdir()):
            load_study(read_folder(folder)).require_valid()  # only the data can tell which own columns there are
        return _check(loaded, options.json)
    if name:
        _show(loaded, name, options.json)
    else:
        _list(loaded, options.json)
    return 0


def _arguments(options: Namespace) -> tuple[str, Path | None]:
    """A table and a study, in either order. Of the two, a study is the one that is a folder."""
    words, folder = list(options.names), options.study
    if not folder and (folders := [word for word in words if Path(word).is_dir()] or words * options.check):
        folder = Path(folders[-1])
        words.remove(folders[-1])
    if len(words) > 1 or (folder and options.db):
        raise refusal("Name one table at most, and one study or database", "As in: tankrisk method overtopping data")
    if folder:
        require_folder(folder)
    return "".join(words), folder or (_DEFAULT if _DEFAULT.is_dir() and not options.db else None)


def _stored(path: Path) -> Method:
    from pipeline.store.database import Database

    with Database(path) as database:
        if database.run["format_version"] == 1:
            raise refusal("has format 1, which holds no method files", "tankrisk explain shows its formulas.", path)
        return study_method(database.files())


def _list(loaded: Method, as_json: bool) -> None:
    order = list(loaded.tasks)
    own = sorted(
        (t for t in loaded.tables.values() if t.kind in ("computed", "made")), key=lambda t: order.index(t.stage)
    )
    rows = [{"table": t.name, "file": t.place.file or "(tankrisk)", "meaning": t.meaning} for t in own]
    replaced = [name for name, _ in loaded.replacements()]
    if as_json:
        return print_json(
            {"tables": [row | {"keys": t.keys} for row, t in zip(rows, own, strict=True)], "replaced": replaced}
        )
    return say(*table(rows), "", *(f"Replaced: {name}" for name in replaced), "To read one: tankrisk method TABLE")


def _show(loaded: Method, name: str, as_json: bool) -> None:
    if name not in loaded.tables:
        cure = suggestion(name, loaded.tables) + "tankrisk method lists them."
        raise refusal(f"There is no table or study folder {name!r}", cure)
    described = page.describe(loaded, loaded.tables[name])
    if as_json:
        return print_json(described)
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else 100_000
    wrapped = (wrap(x, width, subsequent_indent=" " * 6, break_long_words=False) or [""] for x in page.lines(described))
    return say(*(line for lines in wrapped for line in lines))


def _check(loaded: Method, as_json: bool) -> int:
    rows = [
        {"status": x.status, "column": x.column, "expected": x.expected, "computed": x.computed}
        | {"place": page.where(x.example.place), "source": x.example.source}
        for x in run_examples(loaded)
    ]
    counts = {status: sum(row["status"] == status for row in rows) for status in ("agrees", "differs", "replaced")}
    replaced = [name for name, _ in loaded.replacements()]
    if as_json:
        print_json({"ok": not counts["differs"], "files": list(loaded.files), "replaced": replaced, "examples": rows})
        return bool(counts["differs"])
    say(
        f"{len(loaded.files)} method files load, and their names and units hold.", *(f"Replaced: {x}" for x in replaced)
    )
    for row in (row for row in rows if row["status"] == "differs"):
        computed = row["computed"] if isinstance(row["computed"], str) else ids.show(row["computed"], 9)
        lacking = " The example lacks an input." * (row["computed"] is None)
        say(f"{row['place']}: {row['column']} is {computed}, where the example expects {row['expected']}.{lacking}")
    passed_over = f" {counts['replaced']} rest on a formula that is replaced, and no longer apply." * bool(
        counts["replaced"]
    )
    say(f"Worked examples: {counts['agrees']} figures agree, and {counts['differs']} differ.{passed_over}")
    return bool(counts["differs"])
