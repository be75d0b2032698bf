"""What a run tells whoever watches it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Progress:
    """`step` of `steps` are done, of the run itself or of the `activity` that serves it."""

    step: int
    steps: int
    activity: str = ""
    latest: Mapping[str, float] = field(default_factory=dict)
    """The run's last record."""

    @classmethod
    def of_share(cls, share: float, latest: Mapping[str, float] | None = None) -> "Progress":
        """The progress of work that has no steps of its own."""
        return cls(round(1000 * share), 1000, latest=latest or {})


class Observer:
    """Hears of a run's notes and progress. This base class shows nothing."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def progress(self, progress: Progress) -> None:
        """Called often; it is for the observer to show less."""
