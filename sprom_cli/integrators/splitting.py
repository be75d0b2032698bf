"""Splitting of full states: split-step Fourier, and its relatives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import StepError
from sprom_cli.integrators.composition import Composition
from sprom_cli.integrators.flows import Flow
from sprom_cli.integrators.mean_factors import mean_factors
from sprom_cli.models.model import Model
from sprom_cli.models.terms import TermFlow


@dataclass(frozen=True)
class Splitting:
    """Composes the `flows`, from the outer to the inner one. The linear ones add up to the model's K.

    Time advances with one linear flow, and stands still in the others. Treating it as a variable keeps the order.
    If the factors of K depend on time, that flow takes their means.
    """

    model: Model
    flows: Sequence[Flow | TermFlow]
    composition: Composition

    @property
    def exact(self) -> bool:
        """Whether there is a single exact flow, so that any number of steps can be taken as one."""
        return len(self.flows) == 1 and isinstance(self.flows[0], Flow) and not self.model.quadratic.factors_at

    def advance(self, states: Array, values: Array, dt: float, steps: int) -> None:
        factors = np.ascontiguousarray(self.model.quadratic.factors(values))
        factors_at = self.model.quadratic.factors_at
        timekeeper = next((flow for flow in self.flows if isinstance(flow, Flow)), None)
        if len(self.flows) > 1:
            schedule = self.composition.schedule(len(self.flows), steps)
        else:
            schedule = iter(
                [(0, 0, steps)] if self.exact else [(step, 0, 1) for step in range(steps * len(self.flows))]
            )
        for step, number, share in schedule:
            flow = self.flows[number]
            if factors_at is not None and isinstance(flow, Flow):
                now, span = np.array([[self.model.time_in(values)], [share * dt * (flow is timekeeper)]])
                factors = np.ascontiguousarray(mean_factors(factors_at, values, now, span)[0].T)
            try:
                flow.apply(states, factors if isinstance(flow, Flow) else values, share * dt)
            except StepError as error:
                raise error.shifted(steps=step) from None
            if flow is timekeeper:
                values = self.model.at(values, self.model.time_in(values) + share * dt)
