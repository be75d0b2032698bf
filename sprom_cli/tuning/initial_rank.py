"""Whether the initial states alone show that no basis will do, which spares the search for the guides' step."""

import numpy as np

from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.reduction.linalg import singular_values
from sprom_cli.reduction.span import FINEST

_FIRST_LOOK = 16
_POINTS_A_SAMPLE = 2
_FLAT = 0.15
"""States are unrelated if their least singular value is above this share of the median. Noise gives about 0.3."""


def initial_states_have_full_rank(plan: Plan, most_guides: int) -> bool:
    """Whether `most_guides` of them, or half the grid's size if that is less, are all far from the others' span."""
    most = min(most_guides, plan.model.size // _POINTS_A_SAMPLE, plan.count)
    for count in (min(_FIRST_LOOK, most), most):
        rows = Stream.INITIAL_RANK.rows(count, plan.count)
        points = Stream.INITIAL_RANK.rows(_POINTS_A_SAMPLE * most, plan.model.size)
        singular = singular_values(np.nan_to_num(plan.model.initial(plan.values[rows], points), posinf=0, neginf=0))
        if singular[-1] <= max(_FLAT * np.median(singular), FINEST * singular[0]):  # round-off is flat too
            return False
    return most >= _FIRST_LOOK
