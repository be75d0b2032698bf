"""Configs of typed equations."""

import numpy as np

from sprom_cli.planning.resolving import make_plan


def typed(equation, initial="sech(x)", points=64, domain=(-12, 12), end=1.0, steps=20, parameters=None, **grid):
    """A FOM of that equation, with spectral derivatives unless the `grid` says otherwise."""
    plain = np.ndim(points) == np.ndim(domain) - 1
    return {
        "model": {"kind": "custom", "equation": equation, "initial": initial},
        "grid": {"points": points, "domain": domain if plain else [domain] * len(points), "derivatives": "spectral"}
        | grid,
        "parameters": parameters or {},
        "time": {"end": end, "steps": steps},
        "solver": {"kind": "fom", "scheme": "etdrk4"},
    }


def by_tolerance(config, tolerance, **solver):
    return config | {"time": {"end": config["time"]["end"]}, "solver": {"tolerance": tolerance} | solver}


def model_of(config):
    plan = make_plan(config)
    return plan.builder.build(plan.names), plan.values


def printed(config):
    """What `sprom check` prints of the equation, by the start of each line."""
    plan = make_plan(config)
    fields, energy, bracket, rest, _ = (line.partition(": ")[2] for line in plan.builder.equations(plan.model))
    return {"fields": fields, "H": energy.removeprefix("the integral of "), "bracket": bracket, "rest": rest}
