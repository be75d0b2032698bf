"""A model's derivatives against finite differences."""

from collections.abc import Callable

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.models.base import ALL_ROWS, Model

ACCEPTED = 1e-5


def _mismatch(function: Callable[[Array], Array], point: Array, direction: Array, claimed: Array) -> float:
    """The relative error of a directional derivative, at the step that suits it best."""
    errors = []
    for step in (1e-3, 1e-4, 1e-5, 1e-6):
        ahead, behind = function(point + step * direction), function(point - step * direction)
        measured = (ahead - behind) / (2 * step)
        scale = max(np.abs(measured).max(), np.abs(claimed).max(), 1e-9 * np.abs(ahead).max() / step, 1e-300)
        errors.append(np.abs(measured - claimed).max() / scale)
    return float(np.nan_to_num(errors, nan=np.inf).min())


def derivative_errors(model: Model, values: Array) -> dict[str, float]:
    """Relative errors near the initial states; each should be below `ACCEPTED`."""
    generator = np.random.default_rng(0)
    states = model.initial(values)
    # Off the initial state, where a zero momentum would hide whole terms, but keeping every sign.
    spread = 0.05 * (np.abs(states).max() or 1.0)
    q, p = (part + np.copysign(spread * generator.random(part.shape), part) for part in (states.real, states.imag))
    features = model.features(q + 1j * p)
    direction = generator.standard_normal(features.shape) * (np.abs(features) + 1e-3 * spread)

    def density(at: Array) -> Array:
        return model.density(at, ALL_ROWS, values)

    def slopes(at: Array) -> Array:
        return model.slopes(at.copy(), ALL_ROWS, values)

    rows = np.sort(generator.choice(model.terms, (model.terms + 1) // 2, replace=False))
    whole, subset = slopes(features), model.slopes(np.ascontiguousarray(features[:, :, rows]), rows, values)
    curvatures = np.einsum("pabi,pbi->pai", model.curvatures(features, ALL_ROWS, values), direction)
    return {
        "gradient": _mismatch(density, features, direction, (whole * direction).sum(axis=1)),
        "hessian": _mismatch(slopes, features, direction, curvatures),
        "gradient on a subset of rows": float(np.abs(subset - whole[:, :, rows]).max() / (np.abs(whole).max() or 1.0)),
    }
