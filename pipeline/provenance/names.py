"""The readable part of quantity ids, stored once.

A row's keys are its *label*: one integer that packs the number of the first key's text (a site or
an incident, of which there are many) and the number of the other keys' text (of which there are few).
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pipeline.provenance import ids
from pipeline.provenance.arrays import Keys


def pack(head: Keys, tail: Keys) -> Keys:
    return (np.asarray(head, np.int64) << 32) | tail


def unpack(labels: Keys) -> tuple[Keys, Keys]:
    return (labels >> 32).astype(np.int32), labels.astype(np.int32)


def combinations(frame: pd.DataFrame) -> tuple[Keys, Keys]:
    """For each row the number of its combination of values, and for each combination its first row."""
    number, size = np.zeros(len(frame), np.int64), 1
    for _, column in frame.items():
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        if size * len(distinct) > 2**62:
            number, size = pd.factorize(number)[0], len(frame)
        number, size = number * len(distinct) + codes, size * len(distinct)
    number, distinct = pd.factorize(number)
    first = np.empty(len(distinct), np.int64)
    first[number[::-1]] = np.arange(len(frame))[::-1]
    return number, first


class Names:
    def __init__(self, texts: Iterable[str] = ("",)) -> None:
        self.texts = list(texts)
        self._numbers = {text: number for number, text in enumerate(self.texts)}

    def number(self, text: str) -> int:
        if text not in self._numbers:
            self._numbers[text] = len(self.texts)
            self.texts.append(text)
        return self._numbers[text]

    def labels(self, keys: pd.DataFrame) -> Keys:
        """One label for each row of key columns. A `quantity_id` is a path already, and stays whole."""
        head = 0 if "quantity_id" in keys else 1
        return pack(self._numbered(keys.iloc[:, :head]), self._numbered(keys.iloc[:, head:]))

    def _numbered(self, keys: pd.DataFrame) -> Keys:
        if keys.columns.empty:
            return np.zeros(len(keys), np.int64)
        number, first = combinations(keys)
        segments = [
            map(str if name == "quantity_id" else ids.escape, column.astype(object).fillna("").tolist())
            for name, column in keys.iloc[first].items()
        ]
        return np.array([self.number(ids.join(*row)) for row in zip(*segments, strict=True)], np.int64)[number]

    def path(self, label: int) -> str:
        return ids.join(self.texts[label >> 32], self.texts[label & 0xFFFFFFFF])

    def spellings(self, path: str) -> list[int]:
        """The labels that read as this path. There are two because a first key can be blank."""
        pairs = [path.partition("/")[::2], ("", path)]
        known = self._numbers
        return [known[head] << 32 | known[tail] for head, tail in pairs if head in known and tail in known]

    def translate(self, labels: Keys, other: "Names") -> Keys:
        """Labels that `other` numbered, as we number them."""
        numbers = np.array([self.number(text) for text in other.texts], np.int64)
        head, tail = unpack(labels)
        return pack(numbers[head], numbers[tail])
