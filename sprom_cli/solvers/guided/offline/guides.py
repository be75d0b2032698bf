"""Which samples become guides."""

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.randomness import Stream
from sprom_cli.reduction.extremes import extremes
from sprom_cli.solvers.guided.offline.settings import VALIDATION_GUIDES, GuideSettings

_POOL = 8192
"""Guides are chosen among so many random samples, and the table's extreme ones."""
_CORNERS_MATTER = 6
"""With more parameters than this, the table's corners are far from nearly all samples, and make poor guides."""
_CANDIDATES = 512


class GuideChoice:
    """Each next guide is the candidate furthest from those before. That begins at the extremes, and then fills in."""

    def __init__(self, values: Array, settings: GuideSettings):
        self._settings, drawn = settings, Stream.GUIDE_POOL.rows(_POOL, len(values))
        extreme_rows, varies = extremes(values), np.ptp(values[drawn], axis=0) > 0
        self.pool = np.setdiff1d(np.union1d(drawn, extreme_rows), settings.held_out)
        candidates = Stream.GUIDE_POOL.at_most(_CANDIDATES, self.pool, 1)
        self._candidates = (
            np.union1d(candidates, np.setdiff1d(extreme_rows, settings.held_out))
            if varies.sum() <= _CORNERS_MATTER
            else candidates
        )
        self._values, self._ordered = values, np.sort(values[self.pool], axis=0)

    def _places(self, rows: Indices) -> Array:
        """Coordinates of the `rows`: each parameter's value and its rank, since samples may crowd at one end of a
        range."""
        values, ordered = self._values[rows], self._ordered
        spans = np.where(ordered[-1] > ordered[0], ordered[-1] - ordered[0], 1.0)
        ranks = [np.searchsorted(column, own) / len(column) for column, own in zip(ordered.T, values.T, strict=True)]
        return np.column_stack([(values - ordered[0]) / spans, *ranks])

    def more(self, guides: Indices, count: int) -> Indices:
        """Up to `count` more guides, within the most that are allowed."""
        candidates = np.setdiff1d(self._candidates, guides)
        places, chosen = self._places(candidates), []
        distances = np.min([squared_norms(places - place) for place in self._places(guides)], axis=0)
        for _ in range(min(count, len(candidates), self._settings.most - len(guides))):
            chosen.append(best := int(np.argmax(distances)))
            distances = np.minimum(distances, squared_norms(places - places[best]))
            distances[best] = -1
        return candidates[chosen]

    def first(self) -> Indices:
        settings = self._settings
        validating = Stream.VALIDATION_GUIDES.at_most(
            min(VALIDATION_GUIDES, settings.count), np.setdiff1d(self.pool, settings.rows)
        )
        known = np.concatenate([settings.rows, validating])
        return np.concatenate([self.more(known, settings.count - len(validating)), known])
