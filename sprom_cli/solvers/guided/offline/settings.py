"""The settings of a guided solver."""

from dataclasses import dataclass, field

from sprom_cli.arrays import Indices, no_indices

VALIDATION_GUIDES = 6
"""So many guides, the last ones, validate each cubature without shaping it."""


@dataclass(frozen=True)
class GuideSettings:
    """`tolerance` is the share of a guide that a basis may leave out, and `force_tolerance` what a cubature may add.

    Without the latter, the local term is summed exactly. The run has `steps` steps.
    """

    count: int
    most: int
    tolerance: float
    force_tolerance: float | None
    steps: int
    window: int | None = None
    rows: Indices = field(default_factory=no_indices)
    """Samples that must be guides."""
    held_out: Indices = field(default_factory=no_indices)
    """Samples that must not be guides."""
