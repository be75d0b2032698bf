"""Results go to standard output; notes and errors to standard error."""

import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from sprom_cli.report.escaping import printable

if TYPE_CHECKING:
    from rich.console import RenderableType


def show(renderable: "RenderableType") -> None:
    from rich.console import Console

    # A pipe has no width, and folding its lines would only hinder whatever reads them.
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 160).print(renderable)


def say(text: str) -> None:
    with suppress(OSError):  # a log on a full disk, or a closed terminal, must not end a run
        print(printable(text, keep_lines=True), file=sys.stderr, flush=True)
