"""Installs tankrisk into .venv beside this file, with nothing but Python and pip, and starts it.

python start.py            run the shipped study
python start.py test       run the tests
python start.py ARGUMENTS  any other tankrisk command, such as: python start.py ui
"""

import compileall
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(for_tests: bool) -> None:
    wanted = hashlib.sha256(b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "pins.txt")))
    done = ENVIRONMENT / f"installed-{'test' if for_tests else 'run'}-{wanted.hexdigest()[:12]}"
    if done.exists():
        return
    print("Installing into .venv. This takes a minute or two, once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--constraint", "pins.txt", "--editable", ".[test]" if for_tests else "."], cwd=ROOT):
        sys.exit("pip could not install tankrisk. Its message is above.")
    compileall.compile_dir(ROOT / "pipeline", quiet=2)  # which pip leaves out of an editable install
    done.touch()


def shipped_study() -> str:
    try:
        return os.path.relpath(ROOT / "data")
    except ValueError:  # on Windows, no relative path leads to another drive
        return str(ROOT / "data")


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("tankrisk needs Python 3.11 or later.")
    for_tests = arguments[:1] == ["test"]
    install(for_tests)
    if for_tests:
        on_every_core = ["--numprocesses", "auto", "--dist", "worksteal"]
        return subprocess.call([str(PYTHON), "-m", "pytest", *on_every_core, *arguments[1:]], cwd=ROOT)
    command = arguments or ["run", shipped_study()]
    with subprocess.Popen([str(PYTHON), "-m", "pipeline", *command]) as process:
        try:
            return process.wait()
        except KeyboardInterrupt:  # which has reached the command too
            return process.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
