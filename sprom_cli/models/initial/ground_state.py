"""Initial states that minimise the energy at a given mass, and stand still under the whole equation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real, squared_norms
from sprom_cli.errors import InputError
from sprom_cli.models.initial.from_formulas import InitialStates
from sprom_cli.models.initial.ground_state_fit import GroundStateFit, fit_ground_states
from sprom_cli.models.initial.minimising import SETTLED, NoMinimumError, distances_from_minima, minimised
from sprom_cli.models.initial.stationarity import Stationarity
from sprom_cli.models.initial.symmetries import lost_their_phases
from sprom_cli.models.model import Model, Rate
from sprom_cli.randomness import Stream
from sprom_cli.runtime.threads import BLOCK_ENTRIES, each_block
from sprom_cli.space.grid import Grid

FIT_ACCURACY = 1e-6
"""The relative error up to which a fit stands in for the minimiser, unless a tolerance needs less."""
_KEPT_ENTRIES = 2**24
"""So many entries of solved states are kept, since a run asks for the same ones again and again."""
_FEW = 64
"""Up to this many different states are solved one by one, without a fit."""
_CHECKED = 24
_OVERRATED = 10.0
"""The residual divided by the least curvature overestimates the error of a fit by about this factor."""
_DIRECTIONS, _HALF_SETTLED = 4, 1e-3
"""Stability is tested along four directions. A descent stopped at this relative gradient shows the flattest ones."""
_COLLAPSED = 0.35
"""A state has collapsed if its second differences exceed this share of their largest possible size.

The share is 0.6 for one cell, and 0.2 for a Gaussian that is 2.4 cells wide.
"""
_UNCHECKED, _FITTED, _SOLVED = range(3)
_LEAVE_OUT = "Give that term a parameter as its factor, and switch it off for the search, as in with: {loss: 0}"


@dataclass(frozen=True)
class Search:
    """What a ground state is sought for. The `model` has the guess as its initial state.

    The columns that are `replaced` are set to those values. `refuse` makes the error for one row of values.
    A typed equation has its `typed_rate`, under which a state must stand still for the `duration` of the run.
    """

    model: Model
    grid: Grid
    masses: Callable[[Array], Array]
    replaced: Mapping[int, float]
    field_names: Sequence[str]
    may_collapse: bool
    refuse: Callable[[Array, str], InputError]
    duration: float
    typed_rate: Rate | None

    def with_replaced(self, values: Array) -> Array:
        values = values.copy()
        values[:, list(self.replaced)] = list(self.replaced.values())
        return values

    def _require_guesses(self, given: Array, guesses: Array, masses: Array) -> None:
        sizes = squared_norms(guesses.reshape(masses.size, -1)).reshape(masses.shape)
        for unusable, problem in (
            (~((masses >= 0) & (masses < np.inf)), "needs a positive mass, or zero. Correct mass"),
            (
                ~(sizes < np.inf) | ((sizes == 0) & (masses > 0)),
                "needs a guess that is finite and not zero. Correct guess",
            ),
        ):
            for row, sphere in np.argwhere(unusable):
                whose = f"the field {self.field_names[sphere]}" if masses.shape[1] > 1 else "the state"
                raise self.refuse(given[row], f"{whose} {problem}")

    def _require_resolved(self, given: Array, states: Array) -> None:
        fields = states.reshape(len(states), -1, *self.grid.shape)
        norms = squared_norms(states.reshape(fields.shape[0] * fields.shape[1], -1))
        for axis in range(2, fields.ndim):
            bends = np.diff(fields, 2, axis=axis).reshape(len(norms), -1)
            if self.grid.periodic:
                bends = (np.roll(fields, 1, axis) - 2 * fields + np.roll(fields, -1, axis)).reshape(len(norms), -1)
            for place in np.flatnonzero(squared_norms(bends) > (4 * _COLLAPSED) ** 2 * norms):
                raise self.refuse(
                    given[place // fields.shape[1]],
                    "the state has collapsed to the size of a grid cell, so H probably has no minimum at that mass. "
                    "Leave such samples out, or raise grid.points. "
                    "If the grid is itself the model, set grid.lattice: true",
                )

    def stationarity(self, given: Array, states: Array) -> Stationarity:
        by_field, rate = states.reshape(len(states), self.model.fields, -1), self.typed_rate or self.model.rate
        return Stationarity(self.model, rate, by_field, self.with_replaced(given), self.duration)

    def _require_stationary(self, given: Array, states: Array, has_one_mass: bool) -> None:
        """Masses that are given field by field may be meant to start an exchange, so that gets only a note."""
        tests = self.stationarity(given, states)
        for fails, problem in (
            (tests.changes_shape, "the state that was found changes its shape at once. Improve the guess"),
            (tests.has_uneven_loss, f"a gain or loss lets no state of that mass stand still. {_LEAVE_OUT}"),
            (
                tests.changes_later & has_one_mass,
                f"a drive or coupling depends on the phase, so no state of that mass stands still. {_LEAVE_OUT}",
            ),
        ):
            if fails.any():
                raise self.refuse(given[np.argmax(fails)], problem)

    def solve(self, given: Array, settled: float = SETTLED) -> Array:
        def of_block(block: slice) -> Array:
            values = self.with_replaced(given[block])
            guesses, masses = self.model.initial(values), self.masses(values)
            self._require_guesses(given[block], guesses, masses)
            try:
                with np.errstate(all="ignore"):
                    states = minimised(self.model, values, guesses, masses, self.grid, settled)
            except NoMinimumError as error:
                problem = "the search does not converge. H may have no minimum at that mass; else improve the guess"
                if self.model.may_decay:
                    problem += f". Or a term that has no H keeps every state moving. {_LEAVE_OUT}"
                raise self.refuse(given[block][error.row], problem) from None
            if not self.may_collapse:
                self._require_resolved(given[block], states)
            if self.typed_rate and settled == SETTLED:
                self._require_stationary(given[block], states, masses.shape[1] == 1)
            return states

        return np.vstack(each_block(of_block, len(given), max(1, BLOCK_ENTRIES // self.model.size)))


def _keys(values: Array, columns: Sequence[int]) -> Array:
    """One sortable entry for each row."""
    rows = np.column_stack([np.zeros(len(values)), values[:, columns] + 0.0])  # the sum makes -0 into 0
    return np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()


class GroundStates:
    """The ground states for any parameter values. They depend on the given `columns` alone, as the formulas show.

    Where many samples of the `table` have different ground states, a polynomial is fitted to a few, to the given
    `accuracy`. A sample takes the fit only if that is stationary and stable under the sample's own energy. Without an
    `accuracy`, every state is solved. An `imprint` multiplies the states afterwards.
    """

    def __init__(
        self,
        search: Search,
        columns: Sequence[int],
        table: Array,
        accuracy: float | None,
        imprint: InitialStates | None = None,
    ):
        self._search, self._columns, self._table, self._accuracy = search, list(columns), table, accuracy
        self._kept: dict[bytes, Array] = {}
        self._imprint = imprint

    def _imprinted(self, states: Array, values: Array, points: Indices | None) -> Array:
        return states if self._imprint is None else states * self._imprint(values, points)

    def solved(self, values: Array, points: Indices | None = None) -> Array:
        """The initial states by minimisation, never from the fit."""
        return self._imprinted(self._minima(values, points), values, points)

    def _minima(self, values: Array, points: Indices | None = None) -> Array:
        keys, first, places = np.unique(_keys(values, self._columns), return_index=True, return_inverse=True)
        found = [self._kept.get(key.tobytes()) for key in keys]
        if new := [place for place, state in enumerate(found) if state is None]:
            for place, state in zip(new, self._search.solve(values[first[new]]), strict=True):
                found[place] = state
                if len(self._kept) * len(state) < _KEPT_ENTRIES:
                    self._kept[keys[place].tobytes()] = state
        wanted = slice(None) if points is None else points
        return np.array([state[wanted] for state in found if state is not None])[places]

    @cached_property
    def _distinct(self) -> tuple[Array, Indices]:
        """The table's sorted keys, and a row for each."""
        return np.unique(_keys(self._table if self._columns else self._table[:1], self._columns), return_index=True)

    @cached_property
    def _checked(self) -> Array:
        """The rows that are solved first: all if few differ, or else random ones and the ends of each column."""
        if len(rows := self._distinct[1]) <= _FEW:
            return self._table[np.sort(rows)]
        ends = [end(self._table[:, column]) for column in self._columns for end in (np.argmin, np.argmax)]
        return self._table[np.union1d(Stream.GROUND_STATES.rows(_CHECKED, len(self._table)), ends)]

    @cached_property
    def _fit(self) -> GroundStateFit | None:
        if len(self._distinct[1]) <= _FEW or self._accuracy is None:
            return None
        varying = [column for column in self._columns if np.ptp(self._checked[:, column])]
        return fit_ground_states(self._minima, self._checked, varying, len(self._table), self._accuracy)

    @cached_property
    def _directions(self) -> Array:
        """The directions in which stability is tested: those of the search's last moves, and H's flattest."""
        search, exact = self._search, self._minima(self._checked)
        guesses = search.model.initial(search.with_replaced(self._checked))
        guesses *= np.sqrt(squared_norms(exact) / np.maximum(squared_norms(guesses), np.finfo(float).tiny))[:, None]
        offsets = np.vstack([guesses - exact, search.solve(self._checked, _HALF_SETTLED) - exact])
        lengths = np.sqrt(squared_norms(offsets))
        moved = lengths > FIT_ACCURACY * np.sqrt(np.tile(squared_norms(exact), 2))
        _, singular, vectors = np.linalg.svd(as_real(offsets[moved] / lengths[moved, None]), full_matrices=False)
        return as_complex(vectors[singular > _HALF_SETTLED * singular.max(initial=0)][:_DIRECTIONS])

    @cached_property
    def _verdicts(self) -> Array:
        """For each of the table's keys, whether it takes the fit."""
        return np.full(len(self._distinct[0]), _UNCHECKED, dtype=np.int8)

    def _takes_fit(self, fit: GroundStateFit, values: Array) -> Array:
        search, known, keys = self._search, self._distinct[0], _keys(values, self._columns)
        places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        in_table = known[places] == keys
        verdicts = np.where(in_table, self._verdicts[places], _UNCHECKED)
        rows, directions = np.flatnonzero(verdicts == _UNCHECKED), self._directions

        def check(block: slice) -> None:
            own = search.with_replaced(values[rows[block]])
            with np.errstate(all="ignore"):
                distances = distances_from_minima(search.model, own, fit(own), search.masses(own), directions)
            verdicts[rows[block]] = np.where(distances <= _OVERRATED * (self._accuracy or 0), _FITTED, _SOLVED)

        if len(rows) and len(directions):
            each_block(check, len(rows), max(1, BLOCK_ENTRIES // search.model.size))
        self._verdicts[places[in_table]] = verdicts[in_table]
        return np.asarray(verdicts == _FITTED)

    @property
    def solves_each(self) -> bool:
        return len(self._distinct[1]) > _FEW and self._fit is None

    def unlike_their_guess(self) -> Array:
        """The values of those checked samples whose state has lost the nodes or the winding of its guess."""
        states = self._minima(self._checked).reshape(len(self._checked), self._search.model.fields, -1)
        guesses = self._search.model.initial(self._search.with_replaced(self._checked)).reshape(states.shape)
        return self._checked[lost_their_phases(guesses, states)]

    def not_stationary(self, rate: Rate) -> tuple[Array, Array]:
        """The values of those checked samples whose mass the run's `rate` changes, and of those that start to move."""
        tests = self._search.stationarity(self._checked, self._minima(self._checked))
        return self._checked[replace(tests, rate=rate).changes_mass], self._checked[tests.changes_later]

    def __call__(self, values: Array, points: Indices | None = None) -> Array:
        if (fit := self._fit) is None:
            return self.solved(values, points)
        states = fit(values, slice(None) if points is None else points)
        if (others := ~self._takes_fit(fit, values)).any():
            states[others] = self._minima(values[others], points)
        return self._imprinted(states, values, points)
