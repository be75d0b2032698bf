"""Figures of one run's states."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from sprom_cli.analysis.statistics import mean_and_variance, quantities
from sprom_cli.analysis.stored import stored_config
from sprom_cli.arrays import Array
from sprom_cli.experiment.measurements import epsilon_ranks
from sprom_cli.models.formula import names_in
from sprom_cli.randomness import Stream
from sprom_cli.report.canvas import COLOURS, add_legend, label_axes, line_style, panels
from sprom_cli.report.escaping import for_figure
from sprom_cli.store.journal import EPSILONS
from sprom_cli.store.result import Result

_MOST_TIMES = 5
_MOST_DOTS = 3000


def _shown(result: Result, values: Array, field: int = 0) -> tuple[Array, str]:
    """The modulus for Schroedinger equations; q where q and p are different things. The label is plain text."""
    model = stored_config(result).model
    if result.fields:
        return np.abs(values), for_figure(f"|{result.fields[field]}|")
    in_u = "u" in names_in(" + ".join([model.energy or "0", *(model.let or {}).values()])) - set(result.parameters)
    modulus = model.kind in ("nls", "gross_pitaevskii") or (
        model.kind == "custom" and (in_u or "I" in str(model.initial))
    )
    return (np.abs(values), "|u|") if modulus else (values.real, "q")


def _of_field(result: Result, values: Array, field: int) -> Array:
    """The last axes of `values` are those of a state."""
    return np.take(values, field, axis=-len(result.shape)) if result.fields else values


def _image(axes: Axes, result: Result, field: Array) -> QuadMesh:
    x, y = list(result.grid.values())[:2]
    axes.set(xlabel="$x$", ylabel="$y$", box_aspect=1)
    plane = field if field.ndim == 2 else field[:, :, field.shape[2] // 2]
    return axes.pcolormesh(x, y, plane.T, cmap="viridis", shading="nearest", rasterized=True)


def _title(figure: Figure, result: Result, detail: str) -> None:
    plane = f", z = {result.grid['z'][result.shape[-1] // 2]:.3g}" if len(result.grid) == 3 else ""
    figure.suptitle(for_figure(f"{result.name:.60}: {detail}{plane}"), fontsize=10)


def fields_figure(result: Result, sample: int = 0, field: int = 0) -> Figure:
    times = result.snapshot_times
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    states = np.concatenate([result.state(time, sample) for time in times])
    fields, symbol = _shown(result, _of_field(result, states, field), field)
    if len(result.grid) == 1:
        figure, (axes,) = panels(legend=len(times))
        handles = [axes.plot(result.grid["x"], curve, **line_style(index))[0] for index, curve in enumerate(fields)]
        label_axes(axes, "$x$", symbol)
        add_legend(figure, handles, [f"$t = {time:.3g}$" for time in times])
    else:
        figure, row = panels(len(times), width=3.2 if len(times) > 1 else 4.6, height=3.0)
        for axes, time, image in zip(row, times, fields, strict=True):
            figure.colorbar(_image(axes, result, image), ax=axes, shrink=0.7)
            axes.set_title(f"{symbol} at $t = {time:.3g}$", fontsize=10)
    _title(figure, result, ", ".join(f"{name} = {values[sample]:.3g}" for name, values in result.parameters.items()))
    return figure


def statistics_figure(result: Result, field: int = 0) -> Figure:
    mean, variance = (_of_field(result, values, field) for values in mean_and_variance(result))
    shown, symbol = _shown(result, mean, field)
    name = symbol.strip("|")
    labels = (
        "mean of q" if symbol == "q" else f"modulus of the mean of {name}",
        f"variance of {name if result.fields else 'u = q + ip'}",
    )
    figure, row = panels(2, width=4.2, height=3.5)
    for axes, values, label in zip(row, (shown, variance), labels, strict=True):
        if values.ndim == 1:
            axes.plot(result.grid["x"], values, **line_style(1))
            label_axes(axes, "$x$", label)
        else:
            figure.colorbar(_image(axes, result, values), ax=axes, label=label, shrink=0.85)
    _title(figure, result, f"{result.attributes['samples']} parameters at t = {result.snapshot_times[-1]:.3g}")
    return figure


def quantities_figure(result: Result) -> Figure:
    """Each quantity against the parameter that it follows most closely."""
    found = quantities(result)
    masses = {
        for_figure(f"mass of {name}"): mass for name, mass in zip(result.fields[:3], found.masses.T, strict=False)
    }
    curves = (masses or {"mass": found.mass}) | {"energy $H$": found.energy}
    for point, values in zip(found.points[:3], found.probes[:, 0].T, strict=False):
        shown, symbol = _shown(result, values)
        curves[f"{symbol} at ({', '.join(f'{x:.3g}' for x in point)})"] = shown
    rows = Stream.DRAWN_SAMPLES.at_most(_MOST_DOTS, np.arange(len(found.mass)))
    inputs = {name: values[rows] for name, values in result.parameters.items() if np.ptp(values[rows])} or {
        "sample": rows
    }
    figure, row = panels(len(curves), width=3.4, height=3.2)
    for axes, (label, values) in zip(row, curves.items(), strict=True):
        centred = values[rows] - values[rows].mean()
        strengths = {name: abs(centred @ column) / (column.std() or 1) for name, column in inputs.items()}
        name = max(strengths, key=strengths.__getitem__)
        axes.plot(
            inputs[name], values[rows], ".", color=COLOURS[1], markersize=5 if len(rows) < 500 else 1.5, rasterized=True
        )
        label_axes(axes, for_figure(name), label)
    _title(figure, result, f"{len(rows)} of {len(found.mass)} parameters at t = {result.snapshot_times[-1]:.3g}")
    return figure


def epsilon_rank_figure(result: Result) -> Figure:
    """From the recorded series if there is one, and else from the snapshots (of the largest block)."""
    times, ranks = result.series["time"], result.epsilon_ranks
    if ranks is None:
        times = result.snapshot_times
        ranks = np.array(
            [np.max([epsilon_ranks(block.coefficients) for block in result.blocks(time)], axis=0) for time in times]
        )
    figure, (axes,) = panels(legend=len(EPSILONS))
    marker = "o" if len(times) < 12 else None
    handles = [axes.plot(times, curve, marker=marker, **line_style(index))[0] for index, curve in enumerate(ranks.T)]
    label_axes(axes, "time $t$", r"$\epsilon$-rank")
    axes.set_ylim(bottom=0)
    add_legend(figure, handles, [rf"$\epsilon = 10^{{{round(np.log10(epsilon))}}}$" for epsilon in EPSILONS])
    figure.suptitle(for_figure(f"{result.name:.60}"), fontsize=10)
    return figure
