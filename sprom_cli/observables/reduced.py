"""Observables from the coefficients in one basis, at a cost that does not depend on the grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real, no_indices
from sprom_cli.formulas.formula import INTEGRAL, Node
from sprom_cli.observables.boxes import axes_of, fitted_box, points_in
from sprom_cli.observables.definitions import Observables, rows_of
from sprom_cli.observables.integrands import Integrand, Variables
from sprom_cli.observables.locating import BLOCKS_TOGETHER, Located
from sprom_cli.observables.point_rules import fitted_points
from sprom_cli.observables.polynomials import Polynomial, quadratic_terms
from sprom_cli.runtime.threads import BLOCK_ENTRIES, blocks


@dataclass(frozen=True)
class QuadraticForm:
    """An exact integral: one matrix on the vector (1, real coefficients) for each factor that varies by sample."""

    matrices: Array


@dataclass(frozen=True)
class PointRule:
    """A sum or an extreme over `points`, where the basis has the `features` ``(features, n, points)``.

    For a `Located` observable, the points fill a `box`.
    """

    points: Indices
    weights: Array
    features: Array
    box: Indices = field(default_factory=no_indices)


ReducedIntegrand = QuadraticForm | PointRule
Training = Callable[[], tuple[Array, Array]]
"""Gives the coefficients and the parameter values of some samples, in random order."""


def _value(integrand: Integrand, factors: Sequence[Node], known: Variables) -> Array:
    return np.asarray(math.prod(integrand.formula.value_of(factor, known) for factor in factors))


def _sample_factors(polynomial: Polynomial) -> list[tuple[Node, ...]]:
    return list(dict.fromkeys(term.of_sample for term in polynomial))


def _form(integrand: Integrand, polynomial: Polynomial, features: list[Array], rank: int) -> QuadraticForm:
    factors = _sample_factors(polynomial)
    profiles: dict[tuple[int, tuple[tuple[str, int], ...]], Array] = {}
    for term, number in polynomial.items():
        profile = number * _value(integrand, term.of_place, integrand.tables) * integrand.domain.weights
        key = factors.index(term.of_sample), term.parts
        profiles[key] = profiles.get(key, 0) + profile
    by_name = dict(zip(integrand.features, features, strict=True))

    def side(parts: tuple[tuple[str, int], ...], number: int) -> tuple[slice, Array]:
        """One side of the form: its rows in the matrix, and what each of those entries adds at each point."""
        if number >= len(parts):
            return slice(1), np.ones((1, len(integrand.domain.weights)))
        feature = by_name[parts[number][0]]
        pair = (feature.imag, feature.real) if parts[number][1] else (feature.real, -feature.imag)
        return slice(1, None), np.stack(pair, axis=1).reshape(2 * rank, -1)

    matrices = np.zeros((len(factors), 2 * rank + 1, 2 * rank + 1), dtype=complex)
    for (factor, parts), profile in profiles.items():
        (rows, left), (columns, right) = side(parts, 0), side(parts, 1)
        for unit, weights in ((1, profile.real), (1j, profile.imag)):
            if weights.any():
                matrices[factor, rows, columns] += unit * ((left * weights) @ right.T)
    return QuadraticForm(matrices if matrices.imag.any() else matrices.real.copy())


def _point_rule(
    integrand: Integrand, features: Array, coefficients: Array, variables: Variables, allowed: float
) -> PointRule:
    if isinstance(integrand, Located):
        box = fitted_box(integrand, features, coefficients, variables, allowed)
        points, weights = points_in(box, integrand.domain.axes), np.empty(0)
    else:
        box, (points, weights) = no_indices(), fitted_points(integrand, features, coefficients, variables, allowed)
    return PointRule(points, weights, np.ascontiguousarray(features[:, :, points]), box)


def _by_points(integrand: Integrand, rule: PointRule, coefficients: Array, variables: Variables) -> Array:
    def values_of(rows: slice) -> Array:
        return integrand.at(rule.points, list(coefficients[rows] @ rule.features), rows_of(variables, rows))

    together = max(1, BLOCK_ENTRIES // len(rule.points))
    # A stored track may have the largest value of a spectrum without a box.
    if not isinstance(integrand, Located) or not len(rule.box):
        parts = [integrand.reduce(values_of(rows), rule.weights) for rows in blocks(len(coefficients), together)]
        return np.concatenate(parts)
    axes, parts = axes_of(rule.box, integrand.domain.axes), []
    needs_features = not integrand.is_polynomial and len(rule.points) == len(integrand.domain.weights)
    for group in blocks(len(coefficients), BLOCKS_TOGETHER * together):
        if needs_features:
            parts.append(integrand.of_features(list(coefficients[group] @ rule.features), rows_of(variables, group)))
            continue
        values = np.vstack([values_of(rows) for rows in blocks(group, together)])
        parts.append(integrand.read(values, axes, rows_of(variables, group)))
    return np.concatenate(parts)


class ReducedObservables:
    """Reduces each integrand to a `QuadraticForm` or a `PointRule` in a basis, and evaluates the observables from
    those."""

    def __init__(self, observables: Observables, columns: int):
        self.observables, self._columns = observables, columns

    @cached_property
    def _polynomials(self) -> list[Polynomial | None]:
        return [quadratic_terms(one) if one.kind == INTEGRAL else None for one in self.observables.integrands]

    @cached_property
    def _real(self) -> list[bool]:
        """Whether each integrand is real. The terms of its quadratic form may be complex even so."""
        found = []

        def reducer(number: int, variables: Variables) -> Array:
            integrand = self.observables.integrands[number]
            points = len(integrand.domain.weights) if integrand.calls else 1
            value = integrand.at(
                slice(points), [np.ones((1, points), dtype=complex)] * len(integrand.features), variables
            )
            found.append(not np.iscomplexobj(value))
            return value[:, 0]

        self.observables.variables(np.zeros((1, self._columns)), 0.0, reducer)
        return found

    def _read_one(self, number: int, reduced: ReducedIntegrand, coefficients: Array, variables: Variables) -> Array:
        integrand = self.observables.integrands[number]
        if isinstance(reduced, PointRule):
            return _by_points(integrand, reduced, coefficients, variables)
        vectors, total = np.empty((len(coefficients), 2 * coefficients.shape[1] + 1)), np.zeros(len(coefficients))
        vectors[:, 0], vectors[:, 1:] = 1, as_real(coefficients)
        for factors, matrix in zip(_sample_factors(self._polynomials[number] or {}), reduced.matrices, strict=True):
            total = total + _value(integrand, factors, variables).ravel() * np.einsum(
                "pi,pi->p", vectors @ matrix, vectors
            )
        return total.real if self._real[number] else total

    def read(
        self, reduced_integrands: Sequence[ReducedIntegrand], coefficients: Array, values: Array, time: float
    ) -> Array:
        """The observables ``(samples, observables)``, from `coefficients` in the `reduced_integrands`' basis."""
        return self.observables.evaluate(
            values,
            time,
            lambda number, variables: self._read_one(number, reduced_integrands[number], coefficients, variables),
        )

    def fit(self, basis: Array, time: float, training: Training, allowed: float) -> list[ReducedIntegrand]:
        """The integrands in this `basis`. A point rule may be off by `allowed` times the integral of the modulus."""
        integrands = self.observables.integrands
        features = [integrand.features_of(basis) for integrand in integrands]
        reduced_integrands: dict[int, ReducedIntegrand] = {
            number: _form(integrands[number], polynomial, features[number], len(basis))
            for number, polynomial in enumerate(self._polynomials)
            if polynomial is not None
        }
        if len(reduced_integrands) < len(integrands):
            coefficients, values = training()

            def reducer(number: int, variables: Variables) -> Array:
                if number not in reduced_integrands:
                    own = np.reshape(features[number], (-1, len(basis), len(integrands[number].domain.weights))) + 0j
                    reduced_integrands[number] = _point_rule(integrands[number], own, coefficients, variables, allowed)
                return self._read_one(number, reduced_integrands[number], coefficients, variables)

            self.observables.variables(values, time, reducer)
        return [reduced_integrands[number] for number in range(len(integrands))]
