"""Lists in messages."""

from collections.abc import Sequence

SHOWN = 5


def listed(names: Sequence[str], shown: int = SHOWN, total: int = 0) -> str:
    """'a, b and c', or 'a, b and 7 more'. `total` is their number, if `names` holds only the first."""
    words = list(names[:shown])
    if more := max(total, len(names)) - len(words):
        words.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
