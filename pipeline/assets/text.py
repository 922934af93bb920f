"""Dagster renders descriptions as Markdown. A study's text has to stay text in them."""

import re

_MARKUP = re.compile(r"[\\`*\[\]<>|~#&$]|(?<![^\W_])_|_(?![^\W_])|^[-+]|(?<=^\d)[.)]")
#: A bare address becomes a link even when it is escaped, unless an invisible word joiner breaks it.
_ADDRESS = re.compile(r"(?=://)|(?<=www)(?=\.)|(?=@)", re.IGNORECASE)


def escaped(text: str) -> str:
    return _ADDRESS.sub("\u2060", _MARKUP.sub(r"\\\g<0>", " ".join(text.split())))
