"""Initial states from formulas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import SAMPLE
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import NOISE, Formula, Node
from sprom_cli.formulas.limits import with_limits
from sprom_cli.formulas.non_local import has_non_local, is_non_local, lifted_operators
from sprom_cli.randomness import complex_noise
from sprom_cli.runtime import work
from sprom_cli.space.grid import DIRICHLET, Grid
from sprom_cli.space.multipliers import operator_of

InitialStates = Callable[[Array, Indices | None], Array]
"""A function like `Model.initial`."""


class Part(NamedTuple):
    """A formula for one `field`, or for its `component` q or p. `draws` are the keys of its noise."""

    formula: Formula
    field: int = 0
    component: str = ""
    draws: Sequence[tuple[int, ...]] = ()


@dataclass(frozen=True)
class FormulaStates:
    """`names` are those of the table's columns. Each of the `data` has the grid's shape, or an axis of samples too."""

    grid: Grid
    fields: int
    parts: Sequence[Part]
    names: Sequence[str]
    data: Mapping[str, Array]

    @cached_property
    def _free(self) -> Array:
        return np.tile(self.grid.free(), self.fields)

    def _evaluated(self, number: int, values: Array, points: Indices | None) -> Array:
        """Part `number`, at the `points` of its field. It broadcasts to one row for each of the `values`."""
        grid, (formula, _, component, draws) = self.grid, self.parts[number]
        if points is not None and has_non_local(formula.tree):
            whole = np.broadcast_to(self._evaluated(number, values, None), (len(values), *grid.shape))
            return np.asarray(whole.reshape(len(values), -1)[:, points])
        places = np.arange(grid.size).reshape(grid.shape) if points is None else points
        # On the whole grid, open meshes let each factor of a product be evaluated on one axis only.
        meshes = self._meshes
        if points is not None:
            meshes = [
                mesh.ravel()[place] for mesh, place in zip(meshes, np.unravel_index(points, grid.shape), strict=True)
            ]
        variables = dict(zip(AXES, meshes, strict=False))
        variables |= {
            name: column.reshape(-1, *[1] * places.ndim) for name, column in zip(self.names, values.T, strict=True)
        }
        for node in formula.tree.walk() if SAMPLE in variables or self.data else ():
            if node.kind == "name" and node.text == NOISE:
                before = sum(other.text == NOISE and other.position < node.position for other in formula.tree.walk())
                variables[node.variable] = complex_noise(draws[before], variables[SAMPLE], places)
            elif node.kind == "name" and node.text in self.data:
                own = self.data[node.text].reshape(-1, grid.size)
                variables[node.text] = own[variables[SAMPLE].astype(np.intp) if len(own) > 1 else 0, places]

        def value_of(node: Node) -> Array:
            return with_limits(
                partial(formula.with_tree(node).of, list(variables)), list(variables.values()), grid.spacings
            )

        tree, calls = lifted_operators(formula.tree)
        for name, call in calls.items():
            argument = value_of(call.arguments[-1])
            argument = np.broadcast_to(argument, np.broadcast_shapes(argument.shape, grid.shape))
            variables[name] = operator_of(grid, call, variables).keeping_real(argument)
        found = value_of(tree)
        if component and np.iscomplexobj(found):
            what = component if self.fields == 1 else "a field"
            raise InputError(f"model.initial: {what} is real, but its formula is complex. Use re(...) or im(...).")
        return 1j * found if component == "p" else found

    @property
    def work(self) -> float:
        """The counted work of its non-local operators, which need the whole grid even for a few points."""
        calls = sum(map(is_non_local, (node for part in self.parts for node in part.formula.tree.walk())))
        return 4 * work.TRANSFORM * len(self.grid.shape) * calls

    @cached_property
    def _meshes(self) -> list[Array]:
        return self.grid.meshes(self.grid.sites())

    def __call__(self, values: Array, points: Indices | None = None) -> Array:
        size = self.grid.size
        states = np.zeros((len(values), self.fields * size if points is None else len(points)), dtype=complex)
        with np.errstate(all="ignore"):
            for number, part in enumerate(self.parts):
                if points is None:
                    states.reshape(len(values), -1, *self.grid.shape)[:, part.field] += self._evaluated(
                        number, values, None
                    )
                elif self.fields == 1:
                    states += self._evaluated(number, values, points)
                elif (own := points // size == part.field).any():
                    states[:, own] += self._evaluated(number, values, points[own] % size)
        if self.grid.boundary == DIRICHLET:
            states[:, ~(self._free if points is None else self._free[points])] = 0
        return states
