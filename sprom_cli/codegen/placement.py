"""Where each summand of an energy sits, which decides how much it counts near a wall."""

from collections import defaultdict

from sympy import Expr, S

from sprom_cli.formulas.features import Feature
from sprom_cli.formulas.symbolic import feature_symbol, features_in, summands
from sprom_cli.space.grid import NEUMANN, PERIODIC, Placement, Setting, taps


def _shift(feature: Feature, axis: int, setting: Setting) -> int:
    return 0 if setting.spectral else feature.half_cells_along(axis)


def _half_cells(summand: Expr, axis: int, setting: Setting) -> int | None:
    features, neumann = features_in(summand), setting.boundary == NEUMANN
    shift = max((_shift(feature, axis, setting) for feature in features), default=0)
    if shift > 2:
        return shift
    if (shift + neumann) % 2:  # it sits inside each cell: its own point's, or the next
        return shift if shift == 2 else None
    # Otherwise it also sits on the walls. If it is constant there, its weight does not matter.
    zeros = {
        feature_symbol(feature): S.Zero
        for feature in features
        if _shift(feature, axis, setting) == shift and feature.order_along(axis) % 2 == neumann
    }
    return shift if features_in(summand.xreplace(zeros)) else None


def placed(energy: Expr, setting: Setting) -> dict[Placement, Expr]:
    groups: dict[Placement, Expr] = defaultdict(int)
    for summand in () if setting.boundary == PERIODIC else summands(energy):
        groups[tuple(_half_cells(summand, axis, setting) for axis in range(setting.dimensions))] += summand
    return dict(groups) if set(groups) - {setting.plain} else {setting.plain: energy}


def looks_past_walls(groups: dict[Placement, Expr], setting: Setting) -> bool:
    """False if H has one summand for each point, and reads only zeros at and beyond the walls."""
    if setting.boundary == PERIODIC:
        return False
    features = (feature for energy in groups.values() for feature in features_in(energy))
    offsets = (offset for feature in features for offset in taps(feature, (1.0,) * setting.dimensions))
    far = any(abs(step) > 1 for offset in offsets for step in offset)
    return far or setting.boundary == NEUMANN or set(groups) != {setting.plain}
