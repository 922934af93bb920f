import re

from support import ROOT

LAYERS = [
    "commands",
    "assets",
    "report",
    "audit",
    "uncertainty",
    "method",
    "store",
    "study",
    "engine",
    "files",
    "provenance",
]


def test_a_package_imports_only_from_those_below_it_and_only_two_know_dagster():
    for depth, layer in enumerate(LAYERS):
        for path in (ROOT / "pipeline" / layer).glob("*.py"):
            text = path.read_text("utf-8")
            assert not set(re.findall(r"from pipeline\.(\w+)", text)) & set(LAYERS[:depth]), path
            assert depth < 2 or "import dagster" not in text, path
