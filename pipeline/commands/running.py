"""init and run."""

import shutil
from argparse import Namespace

from pipeline import api
from pipeline.commands import summary
from pipeline.commands.terminal import argument, print_json, say
from pipeline.errors import refusal
from pipeline.store import history
from pipeline.store.database import Database
from pipeline.study.folder import shipped


def init(options: Namespace) -> None:
    folder = options.folder
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refusal("exists and is not an empty folder", "Name a new one.", folder)
    folder.mkdir(parents=True, exist_ok=True)
    for path in shipped("data").iterdir():
        if path.suffix in (".csv", ".toml"):
            shutil.copyfile(path, folder / path.name)
    say(
        f"Made a starter study in {folder}: five Hong Kong tank farms from the published assessments.",
        "For a study of your own, edit incidents.csv and sites.csv, and edit or delete the other files.",
        f"Next: tankrisk run {argument(folder)}",
    )


def run(options: Namespace) -> None:
    settings = {name: getattr(options, name) for name in ("samples", "seed", "workers", "dask")}
    previous = str(api.run(options.study, options.db, **settings).previous or "")
    with Database(options.db) as database:
        found = summary.summarise(database)
    if options.json:
        print_json(found | {"previous_database": previous or None})
        return
    say(*summary.lines(found, options.db))
    if previous.endswith(f"{history.EDITED}.duckdb"):
        say("", f"The previous database may hold work of yours. It is kept, and never pruned, as {previous}")
