"""What tells one guided solver from another."""

from dataclasses import dataclass, field

from sprom_cli.arrays import Indices, no_indices

VALIDATION_GUIDES = 6
"""They are last among the guides, and check the quadrature without shaping it."""


@dataclass(frozen=True)
class GuideSettings:
    """`tolerance` is the share of a guide that the basis may leave out, and `force_tolerance` what a leg's
    quadrature may add. Without the latter, every row is summed. The run has `steps` steps.
    """

    count: int
    most: int
    tolerance: float
    force_tolerance: float | None
    steps: int
    window: int | None = None
    rows: Indices = field(default_factory=no_indices)
    """Parameters that must be guides."""
    held_out: Indices = field(default_factory=no_indices)
    """Parameters that must not be."""
