"""A model's derivatives against finite differences."""

from collections.abc import Callable

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.models.local import ALL_ROWS
from sprom_cli.models.model import Model
from sprom_cli.randomness import Stream

ACCEPTED = 1e-5
"""Central differences at their best step do far better, and a wrong term far worse."""
_STEPS = (1e-3, 1e-4, 1e-5, 1e-6)
_NOISE = 1e-9
"""A difference this small, of the function's size, is mostly round-off, and no measure of a derivative."""
_LEAST_MOVE = 1e-3
"""A feature moves in proportion to its size, so that it keeps its sign. One near zero moves by this share of the
offset."""
_OFFSET = 0.05
"""The test is made at this distance from the initial state, relative to its size."""


def _mismatch(function: Callable[[Array], Array], point: Array, direction: Array, claimed: Array) -> float:
    """The relative error of a directional derivative, at the step that suits it best."""
    errors = []
    for step in _STEPS:
        ahead, behind = function(point + step * direction), function(point - step * direction)
        measured = (ahead - behind) / (2 * step)
        scale = max(
            np.abs(measured).max(), np.abs(claimed).max(), _NOISE * np.abs(ahead).max() / step, np.finfo(float).tiny
        )
        errors.append(np.abs(measured - claimed).max() / scale)
    return float(np.nan_to_num(errors, nan=np.inf).min())


def _spread(states: Array) -> float:
    return float(_OFFSET * (np.abs(states).max() or 1.0))


def farthest_tested(states: Array) -> Array:
    """The test goes no farther than this from the initial `states`."""
    q, p = (part + np.copysign(_spread(states), part) for part in (states.real, states.imag))
    return np.asarray(q + 1j * p)


def derivative_errors(model: Model, values: Array) -> dict[str, float]:
    """Relative errors near the initial states; each should be below `ACCEPTED`."""
    generator = Stream.DERIVATIVE_TEST.generator()
    states = model.initial(values)
    # The test moves off the initial state, where a zero momentum would hide whole terms, but it keeps every sign.
    spread = _spread(states)
    q, p = (part + np.copysign(spread * generator.random(part.shape), part) for part in (states.real, states.imag))
    features = model.local.features(q + 1j * p)
    direction = generator.standard_normal(features.shape) * (np.abs(features) + _LEAST_MOVE * spread)

    def density(at: Array) -> Array:
        return model.local.density_at(at, ALL_ROWS, values)

    def local_gradients(at: Array) -> Array:
        return model.local.gradient_at(at.copy(), ALL_ROWS, values)

    rows = np.sort(generator.choice(model.local.summands, (model.local.summands + 1) // 2, replace=False))
    whole, subset = (
        local_gradients(features),
        model.local.gradient_at(np.ascontiguousarray(features[:, :, rows]), rows, values),
    )
    local_hessians = np.einsum("pabi,pbi->pai", model.local.hessian_at(features, ALL_ROWS, values), direction)
    return {
        "gradient": _mismatch(density, features, direction, (whole * direction).sum(axis=1)),
        "hessian": _mismatch(local_gradients, features, direction, local_hessians),
        "gradient on a subset of rows": float(np.abs(subset - whole[:, :, rows]).max() / (np.abs(whole).max() or 1.0)),
    }
