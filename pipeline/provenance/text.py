"""How names and texts are spelt for comparison, and how a pattern matches text so spelt."""

import re
from unicodedata import normalize

_TYPESET = str.maketrans("‐–—‘’“”", "---''\"\"")


def snake(text: str) -> str:
    """A header or category in any case or spacing, as we spell it."""
    return re.sub(r"[\W_]+", "_", normalize("NFKC", text).casefold()).strip("_")


def _plain(text: str) -> str:
    return text.lower() if text.isascii() else normalize("NFKC", text).casefold().translate(_TYPESET)


def fold(text: str) -> str:
    """Text as rules compare it: in lower case, with one underscore between words."""
    return re.sub(r"(?<=\w)\s*-\s*(?=\w)|\s+", "_", _plain(text).strip())


def regex(text: str, wildcards: str = "") -> str:
    """A regular expression that finds a piece of text in folded text. `wildcards` are those of % and _ in force.

    A hyphen at the edge of the piece may have been folded into an underscore or not: that depends on its neighbour.
    """
    pieces = []
    for token in re.finditer(r"(?P<gap>(?<=\w)\s*-\s*(?=\w))|(?P<edge>\s*-\s*)|\s+|.", _plain(text), re.DOTALL):
        if token["gap"] or token[0].isspace():
            pieces.append("_")
        elif token["edge"]:
            pieces.append("(?:_|{})".format(re.sub(r"\s+", "_", token[0])))
        elif token[0] in wildcards:
            pieces.append(".*" if token[0] == "%" else ".")
        else:
            pieces.append(re.escape(token[0]))
    return "".join(pieces)
