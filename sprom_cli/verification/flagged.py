"""Flagged samples: those most likely to be far off, by several kinds of error indicator.

Each kind draws a priority sample (Duffield, Lund and Thorup, 2007). The samples with the largest indicators are nearly
sure to be in it, and each member's chance is known, so it can stand for others like it. The draws from separate batches
merge into one from the whole table.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.randomness import Stream

MOST_FLAGGED = 128
"""The most flagged samples, over all kinds of indicator."""
_SHARPNESS = 4
"""Chances grow with this power of an indicator. Random validation finds the common errors, so rare ones are sought."""
_SILENT, _LOUDEST = 1e-300, 1e300


@dataclass(frozen=True)
class FlaggedSamples:
    """`weights` and `priorities` are logarithms, ``(kinds, rows)``."""

    rows: Indices
    weights: Array
    priorities: Array

    @classmethod
    def among(cls, rows: Indices, indicators: Array, validated: Indices) -> "FlaggedSamples":
        """Draws among `rows`, except the `validated` ones, whose error is known. `indicators` are ``(kinds, rows)``."""
        indicators = np.where(np.isin(rows, validated), 0, indicators)
        weights = _SHARPNESS * np.log(np.clip(np.nan_to_num(indicators, nan=_LOUDEST), _SILENT / 2, _LOUDEST))
        draws = Stream.FLAGGED_SAMPLES.generator(int(rows[0])).exponential(size=indicators.shape)
        return cls(rows, weights, weights + draws)._trimmed()

    @classmethod
    def merged(cls, parts: Iterable["FlaggedSamples"]) -> "FlaggedSamples":
        columns = zip(*((part.rows, part.weights, part.priorities) for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))._trimmed()

    def _thresholds(self, count: int) -> Array:
        """For each kind, the priority of the first that is left out."""
        if len(self.rows) <= (each := count // len(self.weights)):
            return np.full((len(self.weights), 1), -np.inf)
        return -np.partition(-self.priorities, each, axis=1)[:, [each]]

    def _trimmed(self) -> "FlaggedSamples":
        kept = (self.priorities >= self._thresholds(MOST_FLAGGED)).any(axis=0)
        return FlaggedSamples(self.rows[kept], self.weights[:, kept], self.priorities[:, kept])

    def drawn(self, count: int) -> tuple[Indices, Array]:
        """Up to `count` rows, and the chance that each had."""
        thresholds = self._thresholds(count)
        among = self.priorities > thresholds
        # A row that one kind left out would have had to beat the last row that this kind took.
        bars = np.where(among, thresholds, np.where(among, self.priorities, np.inf).min(axis=1, keepdims=True))
        raised = self.weights > _SHARPNESS * np.log(_SILENT)
        chosen, chances = (among & raised).any(axis=0), raised * np.exp(np.minimum(self.weights - bars, 0))
        return self.rows[chosen], (1 - np.prod(1 - chances, axis=0))[chosen]
