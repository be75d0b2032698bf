"""The ``sprom`` command. Commands import what they need when they run, so that ``--help`` is instant."""

import io
import sys
from typing import Annotated

import typer

from sprom_cli.cli import answering, configuring, reading, running
from sprom_cli.cli.printing import say
from sprom_cli.errors import InputError, SpromError, require_supported_system
from sprom_cli.runtime.process import claim_process

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    configuring.init,
    configuring.check,
    running.run,
    reading.show,
    answering.verify,
    answering.observe,
    answering.predict,
    answering.sensitivity,
    reading.compare,
    reading.plot,
    reading.export,
    running.sweep,
    running.reproduce,
):
    # A short help that is given is wrapped, where one that Click derives would be cut off.
    app.command(short_help=command.__doc__)(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sprom {version('sprom')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve one Hamiltonian PDE for many parameter values, with structure-preserving reduced models."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 if done, 1 if the run failed, 2 for bad input, 130 or 143 if interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        require_supported_system()
        if arguments is None:
            claim_process()
        app(arguments, prog_name="sprom")
    except SpromError as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        say("Error: the memory ran out. Ask for fewer samples, records or grid points, or allow more memory.")
        sys.exit(1)
    except OSError as error:
        say(f"Error: {error}. Check the path, its permissions and the free space.")
        sys.exit(1)
