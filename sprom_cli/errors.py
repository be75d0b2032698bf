"""The failures that users see as a message instead of a traceback."""

import sys
from collections.abc import Iterable
from difflib import get_close_matches


class SpromError(Exception):
    """Base class. The message says what happened and what to do about it."""


class InputError(SpromError, ValueError):
    """A config, table, formula, flag or result that cannot be used."""


class ZeroInitialStateError(InputError):
    def __str__(self) -> str:
        return "model.initial: every initial state is zero, so there is no basis. Use solver.kind: fom."


class RunError(SpromError, RuntimeError):
    """A run that started and could not finish."""


class FailedStepError(RunError):
    """A `StepError` as the user is told of it, with its time and its sample's values."""

    sample: int | None = None


class StepError(RunError):
    """A time step that failed. `sample` is the row of the table that is at fault, if one is."""

    def __init__(self, reason: str, remedy: str, sample: int | None = None, step: int | None = None):
        super().__init__(reason, remedy, sample, step)
        self.reason, self.remedy, self.sample, self.step = reason, remedy, sample, step

    def __str__(self) -> str:
        return f"{self.reason}. {self.remedy}"

    def shifted(self, samples: int = 0, steps: int = 0) -> "StepError":
        """The same error, for a caller whose part of the table began at row `samples`, after `steps` steps."""
        sample = None if self.sample is None else self.sample + samples
        return StepError(self.reason, self.remedy, sample, (self.step or 0) + steps)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists the choices."""
    choices = list(dict.fromkeys(choices))
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(choices) or '(nothing)'}."


def require_supported_system() -> None:
    if sys.platform == "win32":
        raise InputError("sprom needs Linux or macOS, for their file locks and signals. On Windows, run it in WSL.")


def counted(number: int, noun: str) -> str:
    """As in "1 sample" and "2,000 samples"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
