"""ui: the Dagster UI for one study."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from pipeline.commands.terminal import say
from pipeline.errors import refusal
from pipeline.study.folder import require_folder, shipped

_HOST = "127.0.0.1"


def _settings(options: Namespace) -> dict[str, Any]:
    require_folder(options.study)
    paths = {"study": str(options.study.absolute()), "database": str(options.db.absolute())}
    return paths | {name: getattr(options, name) for name in ("samples", "seed", "workers", "dask")}


def ui(options: Namespace) -> int:
    settings = {f"TANKRISK_{name.upper()}": str(value) for name, value in _settings(options).items()}
    with socket.socket() as probe:
        if os.name != "nt":  # a port that was just closed is free
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, options.port))
        except (OSError, OverflowError) as error:
            raise refusal(f"Port {options.port} cannot be used", "Choose another with --port.") from error
    # Dagster keeps its run history only in an absolute DAGSTER_HOME, and reads dagster.yaml only there.
    home = options.db.absolute().parent / ".tankrisk"
    home.mkdir(parents=True, exist_ok=True)
    if not (home / "dagster.yaml").exists():
        shutil.copyfile(shipped("dagster.yaml"), home / "dagster.yaml")
    say(f"Open http://{_HOST}:{options.port}/asset-groups and click Materialize all. Ctrl+C stops the server.")
    sys.stdout.flush()
    command = [
        sys.executable,
        "-m",
        "dagster",
        "dev",
        "-m",
        "pipeline.definitions",
        "-d",
        str(Path(__file__).parents[2]),
    ]
    command += ["--host", _HOST, "--port", str(options.port), "--log-level", "warning"]
    # A script's background job inherits an ignored SIGINT, which Dagster would then never see.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    environment = os.environ | settings | {"DAGSTER_HOME": str(home), "PYTHONWARNINGS": "ignore"}
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            return server.wait()
        except KeyboardInterrupt:
            if os.name != "nt":  # on Windows, Ctrl+C has reached it already
                server.send_signal(signal.SIGINT)
            server.wait()
            return 0
