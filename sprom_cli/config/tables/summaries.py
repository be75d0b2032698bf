"""Rows such as Total, Min or Std dev, which summarise a table's samples and are none themselves."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.tables.layout import Row
from sprom_cli.errors import InputError

_SUMMARY = re.compile(
    r"(?i)((grand |sub)?total|sum|mean|average|avg|(std?|standard)\.? ?(dev(iation)?|err(or)?)(\.?[sp])?)[.:]?"
)
_STATISTIC = re.compile(rf"{_SUMMARY.pattern}|(min(imum)?|max(imum)?|median|count|var(iance)?|st?d|range|\d\d%)[.:]?")
"""A sample may have such a name too, as the corners 'min' and 'max' of a design do."""
_LAST_ROWS = 20
_ROUNDING = 5e-3
"""A summary is often rounded to three digits."""


def _refusal(row: Row, label: str, source: str) -> InputError:
    return InputError(f"{source}, line {row.line}: '{label}' looks like a summary, not a sample. Delete the row.")


def summary_labels(rows: Sequence[Row], used: Collection[int], source: str) -> dict[int, str]:
    """By index, the rows that are named after a statistic. One whose name leaves no doubt is refused."""
    labels = {}
    for index, row in enumerate(rows):
        if _SUMMARY.fullmatch(row.cells[0]):
            raise _refusal(row, row.cells[0], source)
        for column, cell in enumerate(row.cells if index >= len(rows) - _LAST_ROWS else row.cells[:1]):
            if _STATISTIC.fullmatch(cell):
                if column not in used:
                    labels[index] = cell
                elif not cell.endswith("%"):  # among a parameter's values, that is a percentage and no quantile
                    raise _refusal(row, cell, source)
    return labels


def _statistics(samples: Array) -> dict[str, Array]:
    """The statistics that a summary row may hold, for each column."""
    with np.errstate(all="ignore"):
        return {
            "sum": samples.sum(axis=0),
            "mean": samples.mean(axis=0),
            "standard deviation": samples.std(axis=0, ddof=1),
            "standard deviation of the population": samples.std(axis=0),
        }


def summary_notes(rows: Sequence[Row], labels: Mapping[int, str], table: Mapping[str, Array], source: str) -> list[str]:
    """A row with both the name and the values of a statistic is refused. One of the two earns it a note."""
    values = np.column_stack(list(table.values()))
    samples = np.delete(values, list(labels) or [-1], axis=0)
    statistics = _statistics(samples) if len(samples) > 1 else {}
    if not labels:
        found = [name for name, own in statistics.items() if np.allclose(values[-1], own, rtol=1e-6, atol=0)]
        if not found or len(samples) < 3 or not np.ptp(samples, axis=0).all():
            return []
        return [f"{source}, line {rows[-1].line}: is the {found[0]} of the rows above, but was taken for a sample."]
    if statistics:
        others = (*np.quantile(samples, [0, 0.5, 1], axis=0), samples.var(axis=0, ddof=1), len(samples))
        for index, label in labels.items():
            if any(np.allclose(values[index], own, rtol=_ROUNDING, atol=0) for own in (*statistics.values(), *others)):
                raise _refusal(rows[index], label, source)
    index, label = next(iter(labels.items()))
    return [f"{source}, line {rows[index].line}: '{label}' was taken for a sample. If it is a summary, delete the row."]
