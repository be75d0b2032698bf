"""Figures of what a run was made for: its observables, and what they depend on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sprom_cli.analysis.sensitivity import SobolIndices
from sprom_cli.analysis.statistics import quantiles
from sprom_cli.arrays import Array
from sprom_cli.randomness import Stream
from sprom_cli.report.canvas import (
    COLOURS,
    add_legend,
    add_title,
    grid_of_panels,
    label_axes,
    log_ticks,
    panels,
    show_if_constant,
)
from sprom_cli.report.escaping import for_figure
from sprom_cli.store.result import Result

_MOST_DOTS, _MOST_BINS, _SAMPLES_A_BIN = 3000, 40, 8
_MATTERS = 0.05
"""A second parameter gets an axis only if it explains this share of the variance."""
_DECADES = 30.0
"""An axis is logarithmic if the median is this many times nearer the least value than the largest."""
_MOST_BARS = 12


class _Bins(NamedTuple):
    edges: Array
    numbers: Array


def _bins(values: Array, count: int) -> _Bins:
    """Bins that hold equal shares of the values, or one for each value if there are few."""
    distinct = np.unique(values)
    if len(distinct) <= _MOST_BINS and len(distinct) < len(values):
        edges = np.concatenate([distinct[:1], (distinct[1:] + distinct[:-1]) / 2, distinct[-1:]])
    else:
        edges = np.unique(np.quantile(values, np.linspace(0, 1, int(np.clip(count, 2, _MOST_BINS)) + 1)))
    return _Bins(edges, np.searchsorted(edges[1:-1], values, side="right"))


def _means(numbers: Array, values: Array, count: int) -> Array:
    with np.errstate(invalid="ignore"):
        return np.bincount(numbers, values, count) / np.bincount(numbers, minlength=count)


def _explained(parameter: Array, values: Array) -> float:
    """The share of the variance that is in the means over bins of the parameter."""
    edges, numbers = _bins(parameter, round(np.sqrt(len(values)) / 2))
    return float(_means(numbers, values, len(edges) - 1)[numbers].var() / (values.var() or 1.0))


def _leading(parameters: Mapping[str, Array], values: Array, totals: Mapping[str, float]) -> list[str]:
    """The one or two parameters that matter most."""
    shares = {name: totals[name] if totals else _explained(own, values) for name, own in parameters.items()}
    first, *others = sorted(shares, key=shares.__getitem__, reverse=True)
    return [first, *(name for name in others[:1] if shares[name] > _MATTERS)]


def _parameter_axis(axes: Axes, which: str, name: str, values: Array) -> None:
    axes.set(**{f"{which}label": for_figure(name)})
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    if low > 0 and high > _DECADES * low and middle < high / 5:
        log_ticks(axes, which)
    else:
        axes.locator_params(which, nbins=5)  # type: ignore[arg-type]  # x or y


def _draw_curve(axes: Axes, name: str, parameter: Array, values: Array, label: str) -> None:
    dots = Stream.DRAWN_SAMPLES.at_most(_MOST_DOTS, np.arange(len(values)))
    size, alpha = (5, 1.0) if len(dots) < 300 else (1.5, 0.4)
    axes.plot(parameter[dots], values[dots], ".", color=COLOURS[1], markersize=size, alpha=alpha, rasterized=True)
    edges, numbers = _bins(parameter, len(values) // _SAMPLES_A_BIN)
    axes.plot(*(_means(numbers, own, len(edges) - 1) for own in (parameter, values)), color=COLOURS[0], linewidth=1.2)
    label_axes(axes, "", label)
    show_if_constant(axes, values)
    _parameter_axis(axes, "x", name, parameter)


def _draw_map(axes: Axes, parameters: Mapping[str, Array], values: Array, label: str) -> None:
    x, y = (_bins(own, round(np.sqrt(len(values) / _SAMPLES_A_BIN))) for own in parameters.values())
    shape = len(y.edges) - 1, len(x.edges) - 1
    means = _means(y.numbers * shape[1] + x.numbers, values, shape[0] * shape[1]).reshape(shape)
    axes.figure.colorbar(axes.pcolormesh(x.edges, y.edges, means, rasterized=True), ax=axes, label=label)
    for which, (name, own) in zip("xy", parameters.items(), strict=True):
        _parameter_axis(axes, which, name, own)


def observable_figure(result: Result, name: str, indices: SobolIndices | None = None) -> Figure:
    """The observable against time, and its last value against the parameters that matter most."""
    values, label = result.observable(name), for_figure(f"{name:.40}")
    known = np.isfinite(last := values[:, -1])
    varying = {key: own[known] for key, own in result.parameters.items() if known.any() and np.ptp(own[known])}
    figure, row = panels(1 + bool(varying), width=4.6, height=3.5, legend=2)
    bands = quantiles(values)
    handles = [
        row[0].fill_between(result.times, bands[place], bands[-1 - place], color=COLOURS[1], alpha=alpha, linewidth=0)
        for place, alpha in ((0, 0.2), (1, 0.4))
    ]
    label_axes(row[0], "time $t$", label)
    show_if_constant(row[0], bands)
    lines = row[0].plot(result.times, bands[2], color=COLOURS[0], linewidth=1.4)
    add_legend(figure, [*lines, *handles[::-1]], ["median", "middle 50%", "middle 90%"], columns=3)
    if varying:
        found = indices.as_data()[name] if indices else {}
        totals = {key: entry["total"] for key, entry in found.items() if entry["total"] is not None}
        leading = _leading(varying, last[known], totals if totals.keys() >= varying.keys() else {})
        label = f"{label} at $t = {result.times[-1]:.4g}$"
        if len(leading) == 1:
            _draw_curve(row[1], leading[0], varying[leading[0]], last[known], label)
        else:
            _draw_map(row[1], {key: varying[key] for key in leading}, last[known], label)
        if len(leading) == 2 < len(varying):
            row[1].set_title("mean over the other parameters", fontsize=9)
    add_title(figure, f"{result.name}: {name} = {result.overviews[name]['formula']}, for {len(values):,} samples")
    return figure


def indices_figure(result: Result, indices: SobolIndices) -> Figure:
    bars = min(_MOST_BARS, len(indices.inputs))
    figure, cells = grid_of_panels(len(indices.observables), width=3.6, height=1.4 + 0.36 * bars, legend=2)
    handles: Sequence[object] = ()
    for row, (axes, name) in enumerate(zip(cells, indices.observables, strict=True)):
        order = np.argsort(-indices.values[1, row], kind="stable")[:bars]
        places = np.arange(bars) + np.array([[-0.19], [0.19]])
        handles = [
            axes.barh(places[kind], indices.values[kind, row, order], 0.36, color=COLOURS[1 + kind], hatch="//" * kind)
            for kind in (0, 1)
        ]
        if np.isfinite(indices.values[:, row]).all():
            axes.hlines(places.ravel(), *indices.intervals[:, :, row][:, :, order].reshape(2, -1), color=COLOURS[0])
        else:
            axes.text(0.5, 0.5, "no indices", ha="center", va="center", transform=axes.transAxes)
        axes.set_yticks(range(bars), [for_figure(f"{indices.inputs[column]:.24}") for column in order])
        axes.set(xlim=(-0.02, 1.05), ylim=(bars - 0.4, -0.6), xlabel="share of the variance")
        axes.set_title(for_figure(f"{name:.36}"), fontsize=10)
        axes.grid(axis="x", alpha=0.25)
    add_legend(figure, handles, ["first order: alone", "total: with all others"])
    add_title(figure, f"{result.name}: Sobol indices at t = {indices.time:.4g}, with 95% intervals")
    return figure
