"""Whether a database's method is a released one, unchanged. That is apart from whether its results follow."""

from typing import Any

from pipeline.audit import format_1
from pipeline.errors import InputError
from pipeline.files.reader import BUILT_IN
from pipeline.store.database import Database
from pipeline.study.method import FOLDER, release_of, study_method


def method_status(database: Database) -> dict[str, Any]:
    files = database.files()
    releases = {name: release_of(name, content) for name, content in files.items() if name.startswith(BUILT_IN)}
    altered = [name for name, release in releases.items() if not release]
    own, replaced = [], []
    if database.run["format_version"] == 1:
        altered += format_1.foreign_formulas(database)
    else:
        try:
            method = study_method(files)
            own = [name for name in method.files if name.startswith(FOLDER)]
            replaced = [name for name, _ in method.replacements()]
        except InputError as error:
            altered += [problem.file for problem in error.problems]
    versions = sorted(filter(None, releases.values()), key=lambda release: [int(n) for n in release.split(".")])
    return {
        "released": bool(versions) and not (altered or own),
        "release": versions[-1] if versions and not altered else None,
        "altered": list(dict.fromkeys(altered)),
        "own_files": own,
        "replaced": replaced,
    }


def status_lines(status: dict[str, Any]) -> list[str]:
    if not status["release"]:
        lines = [f"The method is not a released one. No release has: {', '.join(status['altered']) or 'it'}."]
    elif status["released"]:
        lines = [f"The method is the released one of tankrisk {status['release']}, unchanged."]
    else:
        lines = [f"The method is not a released one: the study has changed that of tankrisk {status['release']}."]
    lines += [f"  The study's own files: {', '.join(status['own_files'])}"] * bool(status["own_files"])
    return lines + [f"  Replaced formulas: {', '.join(status['replaced'])}"] * bool(status["replaced"])
