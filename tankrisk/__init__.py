"""Fuel tank farm risk figures from CSV files, with every number traceable. docs/python.md has examples."""

from importlib.util import find_spec
from pathlib import Path

_found = find_spec("pipeline")
if not _found or Path(_found.origin or "").resolve().parent != Path(__file__).resolve().parents[1] / "pipeline":
    _where = f"{_found.origin or _found.name} is found first" if _found else "it is missing"
    raise ImportError(f"tankrisk keeps its code in a package named pipeline, but {_where}. Rename or uninstall that.")

from pipeline import __version__  # noqa: E402
from pipeline.api import Results, Verification, open, run  # noqa: E402
from pipeline.audit.explanation import Explanation  # noqa: E402
from pipeline.errors import InputError  # noqa: E402

__all__ = ["Explanation", "InputError", "Results", "Verification", "__version__", "open", "run"]
