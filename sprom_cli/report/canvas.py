"""The look that all figures share, and saving them."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sprom_cli.errors import InputError

# Okabe and Ito's palette, without its pale yellow. Dashes and markers repeat what colour says.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1.5, 1, 1.5, 1, 1.5)))
MARKERS = "osD^vP<X>*h"


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)], "linewidth": 1.6}


def panels(columns: int = 1, width: float = 6.0, height: float = 3.8, legend: int = 0) -> tuple[Figure, list[Axes]]:
    """A row of axes, with room below for `legend` entries."""
    figure = Figure(figsize=(width * columns, height + 0.22 * -(-legend // 2)), dpi=130, layout="constrained")
    FigureCanvasAgg(figure)
    return figure, list(figure.subplots(1, columns, squeeze=False)[0])


def label_axes(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.grid(alpha=0.25)


def add_legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Below the axes, where it hides nothing."""
    columns = 2 if max(map(len, labels), default=0) < 42 else 1
    legend = figure.legend(
        handles,
        ["label"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=8.5,
        handlelength=3.2,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):  # set late, or a leading _ would hide the entry
        text.set_text(label)


def save(figure: Figure, path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
    return path
