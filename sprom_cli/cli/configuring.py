"""The commands that write and check configs."""

from pathlib import Path
from typing import Annotated

import typer

from sprom_cli.cli.options import ConfigFile, Force, Settings
from sprom_cli.cli.printing import say
from sprom_cli.errors import InputError


def init(
    example: Annotated[
        str | None, typer.Argument(metavar="[EXAMPLE]", help="Without a name, lists the examples.")
    ] = None,
    force: Force = False,
) -> None:
    """Write an example config to the current folder."""
    from sprom_cli.config.examples import example_files, groups

    if example is None:
        for heading, examples in groups().items():
            print(f"{heading}:", *(f"  {name:30} {text}" for name, text in examples.items()), "", sep="\n")
        print("`sprom init NAME` writes one to the current folder.")
        return
    files = {Path(name): text for name, text in example_files(example).items()}
    for path, text in files.items():
        if not force and path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path}: exists, and differs from the example. Move it, or use --force to replace it.")
    for path, text in files.items():
        path.write_bytes(text.encode())
        print(f"Wrote {path}")


def check(config: ConfigFile, settings: Settings = None) -> None:
    """Validate a config and its model; print the resolved config, its equations, and the memory and time needed."""
    from sprom_cli.families.registry import needs_of
    from sprom_cli.planning.resolving import make_plan
    from sprom_cli.runner.checks import prepare, verify_derivatives
    from sprom_cli.runner.folder import default_folder
    from sprom_cli.runtime.memory import readable
    from sprom_cli.runtime.threads import use_threads
    from sprom_cli.tuning.forecast import forecast

    plan = make_plan(config, settings or [])
    with use_threads(None):
        notes = prepare(plan, default_folder(plan)).notes
        errors, cost = verify_derivatives(plan), forecast(plan)
    for note in [*plan.origin.read.values(), *notes]:
        say(note)
    needs = needs_of(plan)
    steps = "chosen by the tolerance" if plan.config.solver.tolerance else f"{plan.steps} of {plan.dt:.6g}"
    # The facts are comments, so that the whole output is a config.
    print(plan.config.as_yaml(), end="")
    print(f"# samples p: {plan.count}\n# grid points N: {plan.model.size}\n# steps: {steps}")
    for name, values in plan.parameters.items():
        print(f"# {name}: from {values.min():.6g} to {values.max():.6g}, mean {values.mean():.6g}")
    for line in plan.builder.equations(plan.model):
        print(f"# {line}")
    print(f"# cost: {cost}")
    print(f"# memory: about {readable(needs.memory)}")
    print(f"# disk: about {readable(needs.result)}, and {readable(needs.cache)} for the reference cache")
    print(f"# derivatives agree with finite differences to {max(errors.values()):.0e}")
