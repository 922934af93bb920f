"""The distinct sample vectors of a batch, and their summaries.

Most results are a constant times another result. So a quantity's samples are held as a scale and
the number of a vector, and each vector is computed, sorted and summarised once.
"""

from collections.abc import Callable, Hashable, Iterable
from math import sqrt
from typing import Any

import numpy as np

from pipeline.provenance.arrays import Values

#: The vector of a quantity that does not vary.
CONSTANT = 0
LEVELS = np.array([0.05, 0.5, 0.95])
SUMMARY = (
    "mean",
    "p05",
    "p50",
    "p95",
    "sd",
    "mean_error",
    "p05_error",
    "p50_error",
    "p95_error",
    "least",
    "most",
)
#: Shares of variance come from this many samples at most, which gives them to about 0.01.
_SHARE_SAMPLES = 50_000


class Vectors:
    def __init__(self, count: int) -> None:
        self.count = count
        self.samples: list[Any] = [1.0]
        self.summaries: list[Any] = [np.array([1.0] * 4 + [0.0] * 5 + [1.0] * 2)]
        #: For each vector, the share of its variance that is due to each sampled input.
        self.shares: list[dict[int, float]] = [{}]
        self._known: dict[Hashable, int] = {}
        self._bins: dict[int, Any] = {}
        self._drawn: dict[int, Values] = {}
        spread = np.sqrt(count * LEVELS * (1 - LEVELS))
        centre = LEVELS * (count - 1)
        ranks = np.concatenate([centre, centre - spread, centre + spread]).clip(0, count - 1)
        self._below = np.minimum(ranks.astype(int), count - 2)
        self._beyond = ranks - self._below

    def drawn(self, source: int, samples: Values) -> int:
        self._drawn[source] = samples
        return self._add(samples, [source], keep=True)

    def computed(
        self, recipe: Hashable, parents: Iterable[int], compute: Callable[[], Values], keep: bool
    ) -> int:
        """The vector that a recipe gives. Its samples are held on to only if `keep` asks for them."""
        number = self._known.get(recipe)
        if number is None:
            sources = sorted({source for parent in parents for source in self.shares[parent]})
            number = self._known[recipe] = self._add(compute(), sources, keep)
        elif keep and self.samples[number] is None:
            self.samples[number] = compute()
        return number

    def _add(self, samples: Values, sources: list[int], keep: bool) -> int:
        self.samples.append(samples if keep else None)
        self.summaries.append(summary := self._summary(samples))
        varies = summary[-1] - summary[-2] > 1e-12 * abs(summary[0])
        if varies and len(sources) > 1:
            self.shares.append(self._shares(samples, sources))
        else:
            self.shares.append(dict.fromkeys(sources, float(varies)))
        return len(self.samples) - 1

    def _summary(self, samples: Values) -> Values:
        """A percentile's error is half the span of the ranks that lie one binomial deviation about it."""
        ordered = np.sort(samples)
        low = ordered[self._below]
        points = low + (ordered[self._below + 1] - low) * self._beyond
        least, most, mean = ordered[0], ordered[-1], ordered.sum() / self.count
        ordered -= mean
        sd = sqrt(np.einsum("i,i", ordered, ordered) / (self.count - 1))
        return np.array(
            [mean, *points[:3], sd, sd / sqrt(self.count), *(points[6:] - points[3:6]) / 2, least, most]
        )

    def _shares(self, samples: Values, sources: list[int]) -> dict[int, float]:
        """First-order Sobol indices: the variance of the means in equal bins of each input, less its bias."""
        bins = max(2, int(sqrt(min(self.count, _SHARE_SAMPLES))))
        used = min(self.count, _SHARE_SAMPLES) // bins * bins
        centred = samples[:used] - samples[:used].sum() / used
        total = np.einsum("i,i", centred, centred) or np.inf
        shares = {}
        for source in sources:
            if source not in self._bins:
                self._bins[source] = np.argsort(self._drawn[source][:used]).reshape(bins, -1)
            sums = centred[self._bins[source]].sum(axis=1)
            explained = np.einsum("i,i", sums, sums) * bins / used / total
            shares[source] = max(0.0, 1 - (1 - explained) * (used - 1) / (used - bins))
        return shares
