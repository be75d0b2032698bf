"""A result or a prediction as an xarray dataset."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError
from sprom_cli.store.result import Result
from sprom_cli.store.result_writer import FIELD

if TYPE_CHECKING:
    import xarray


class Answers(Protocol):
    @property
    def parameters(self) -> dict[str, Array]: ...
    @property
    def observables(self) -> dict[str, Array]: ...
    @property
    def outcomes(self) -> dict[str, Array]: ...
    @property
    def marks(self) -> dict[str, Array]: ...
    @property
    def outside(self) -> Array: ...
    @property
    def times(self) -> Array: ...
    def state(self, time: float | None = None) -> Array: ...


def free_name(name: str, taken: "dict[str, Any] | set[str]", prefix: str) -> str:
    while name in taken:
        name = f"{prefix}_{name}"
    return name


def labelled(answers: Answers, run: Result, states: bool) -> "xarray.Dataset":
    """Where names clash, observables and outcomes keep theirs, and parameters next. What sprom adds is renamed."""
    try:
        import xarray
    except ImportError:
        raise InputError("to_xarray needs xarray. Install it: pip install xarray.") from None

    dimensions = {"sample": np.arange(len(answers.outside)), "time": answers.times}
    if states:
        dimensions |= {"snapshot": run.snapshot_times, **run.axes} | (
            {FIELD: np.array(run.fields)} if run.fields else {}
        )
    variables: dict[str, Any] = {name: (name, values) for name, values in dimensions.items()}

    def add(name: str, prefix: str, *variable: object) -> str:
        variables[name := free_name(name, variables, prefix)] = variable
        return name

    for name, values in answers.observables.items():
        add(name, "observable", ("sample", "time"), values, {"formula": run.overviews[name]["formula"]})
    for name, values in answers.outcomes.items():
        add(name, "outcome", "sample", values, {"formula": run.outcome_overviews[name]["formula"]})
    coordinates = [add(name, "parameter", "sample", values) for name, values in answers.parameters.items()]
    for name, times in answers.marks.items():
        add(f"{name}_time", "sprom", "sample", times)
    if answers is not run or run.is_prediction:
        add("outside", "sprom", "sample", answers.outside)
    else:
        for name, values in run.observable_errors.items():
            add(f"{name}_error", "sprom", "time", values)
        for name, values in run.series.items() if np.array_equal(run.times, run.series["time"]) else ():
            if name != "time" and np.isfinite(values).any():
                add(name, "sprom", "time", values)
    if states:
        snapshots = np.stack([answers.state(time) for time in run.snapshot_times], axis=1)
        add("state", "sprom", ("sample", "snapshot", *run.axes), snapshots)
    for name in answers.outcomes:  # scripts may ask for it in lower case
        variables.setdefault(name.lower(), variables[name])
    return xarray.Dataset(variables, attrs={"name": run.name, "config": run.config}).set_coords(coordinates)
