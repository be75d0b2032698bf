"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from sprom_cli.errors import InputError

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", show_default=False)]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.", show_default=False)]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]
Threads = Annotated[
    int | None, typer.Option(min=1, max=4096, help="Threads of a run. Default: every core; 1 on a worker.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", min=1, help="Local runs at a time. Default: one a core, with Dask.")
]
WallTime = Annotated[
    str | None, typer.Option(metavar="TIME", help="Save and stop before this: 90, 30m, 12h or 1-12:00:00.")
]


def seconds_in(text: str | None) -> float | None:
    """From a number with an optional unit, or from SLURM's ``[[days-]hours:]minutes:seconds``."""
    if text is None:
        return None
    if match := re.fullmatch(r"([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?) *(s|m|min|h|d|)", text.strip().lower()):
        return float(match[1]) * {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}[match[2]]
    if match := re.fullmatch(r"(?:(?:([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)", text.strip()):
        return float(
            sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
        )
    raise InputError(f"--max-wall-time {text}: is not a duration. Write seconds, or 30m, 12h, 12:00:00 or 1-12:00:00.")


def find_run(path: Path) -> Path:
    """The folder itself, or the run of that name under ``runs/``."""
    from sprom_cli.store.folder import RUNS, folder_name

    named = RUNS / folder_name(str(path))
    return named if not path.exists() and named.exists() else path
