"""The terms of a formula model beyond its local energy, and its whole right-hand side for exponential steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.codegen.generated import tabulated
from sprom_cli.kernels.fused import Compiled
from sprom_cli.kernels.phase_rotation import rotate_by_gradients
from sprom_cli.models.local import Rows
from sprom_cli.models.poisson import CANONICAL, PoissonOperator
from sprom_cli.models.rates import Rates
from sprom_cli.models.terms import EnergyTerm, Term, TermFlow, TermKind
from sprom_cli.runtime import work


class NonLocalEnergy(EnergyTerm):
    kind = TermKind.NON_LOCAL

    def __init__(self, density: Rates, gradient: Rates, rotates_phases: bool):
        self._density, self._gradient, self._rotates_phases = density, gradient, rotates_phases

    def energy(self, states: Array, values: Array) -> Array:
        return np.asarray(self._density(states, values).real.sum(axis=1))

    def gradient(self, states: Array, values: Array) -> Array:
        return self._gradient(states, values)

    @property
    def work(self) -> float:
        return self._gradient.work

    def exact_flow(self, poisson: PoissonOperator) -> TermFlow | None:
        """A potential that depends on the moduli alone rotates each point's phase, and so stays as it is."""
        if poisson is not CANONICAL or not self._rotates_phases:
            return None
        return TermFlow(self._rotate, self.work + work.PHASE_ROTATION, True)

    def _rotate(self, states: Array, values: Array, time: float) -> None:
        rotate_by_gradients(as_real(states), as_real(self.gradient(states, values)), time)


class Rest(Term):
    """The terms of an equation that belong to no Hamiltonian, and an absorbing layer."""

    kind = TermKind.NON_CONSERVATIVE

    def __init__(self, rates: Rates):
        self._rates = rates

    def rate(self, poisson: PoissonOperator, states: Array, values: Array) -> Array:
        return self._rates(states, values)

    @property
    def work(self) -> float:
        return self._rates.work

    @property
    def may_be_stiff(self) -> bool:
        return any(factors for factors, _, _ in self._rates.formulas.of_state) or any(
            combination != ((1, ()),) for _, combination in self._rates.formulas.targets
        )


@dataclass(frozen=True)
class Semilinear:
    """``u' = L u + N(u)``, where L multiplies the modes of each field.

    For full `steps`, N has all other terms. For `riders`, it lacks the linear ones, which they take exactly.
    """

    steps: Rates
    riders: Rates
    real_fields: tuple[int, ...]
    """The fields whose imaginary part stays zero."""
    rider_obstacle: str | None = None
    """Why the samples of the table that it is fixed for cannot be riders."""

    @property
    def forms(self) -> tuple[Rates, Rates]:
        return self.steps, self.riders

    def fixed_for(self, values: Array) -> "Semilinear":
        riders = self.riders
        linear = [*(entry[1] for entry in riders.formulas.diagonal), *(entry[2] for entry in riders.formulas.couplings)]
        columns = {column for factors in (*riders.all_factors, *linear) for column in riders.columns_of(factors)}
        varying = (riders.names.density.names[column] for column in sorted(columns) if np.ptp(values[:, column]))
        reasons = (f"the parameter {name} changes the shape of a symbol or a kernel" for name in varying)
        return replace(self, rider_obstacle=next(reasons, None))

    @property
    def has_complex_fields_only(self) -> bool:
        return not self.real_fields and not self.steps.formulas.waves

    @property
    def is_real(self) -> bool:
        return len(self.real_fields) == self.steps.fields

    @cached_property
    def compiled_for_riders(self) -> Compiled | None:
        """The tables and columns that the riders' kernels read. It has no address, since there are several."""
        riders, grid = self.riders, self.riders.grid
        if riders.formulas.last.for_riders is None:
            return None
        tables = tabulated(riders.formulas.tables, riders.shared_arrays, grid, (self.summands,))
        return Compiled(0, tables, riders.names.used)

    # The following let error indicators compare the forces of samples, as they do for a local term.

    @property
    def acts(self) -> bool:
        return bool(self.riders.formulas.targets)

    @property
    def summands(self) -> int:
        return self.riders.points.count

    def features_at(self, states: Array, values: Array) -> Array:
        planes = self.riders.planes(states, values, self.riders.constants(values, self.riders.profiles(values)))[0]
        return np.reshape(planes, (-1, len(states), self.summands)).swapaxes(0, 1)

    def gradient_at(self, features: Array, rows: Rows, values: Array) -> Array:
        riders, shape = self.riders, (len(features), features.shape[2])
        constants = riders.constants(values, riders.profiles(values, rows))
        return riders.evaluate(riders.formulas.last, list(features.swapaxes(0, 1)), constants, shape).swapaxes(0, 1)
