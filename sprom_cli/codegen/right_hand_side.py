"""The whole right-hand side of a model in sympy, and its division into linear terms and functions of one point."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import sympy
from sympy import Expr, S

from sprom_cli.codegen.conversion import ComplexExpr, real_energy
from sprom_cli.codegen.operator_algebra import IMAGINARY_UNIT, NOTHING, Applied, OperatorAlgebra, in_part, parts, ratio
from sprom_cli.codegen.pointwise import is_diagonal, own_data
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import PoissonEntry
from sprom_cli.formulas.features import Derivative, Feature, parts_of
from sprom_cli.formulas.symbolic import (
    QuadraticEntry,
    derivative,
    feature_symbol,
    features_in,
    is_pointwise,
    separate_timed,
)
from sprom_cli.space.grid import PERIODIC
from sprom_cli.space.multipliers import Differences, Factors, is_multiplier

Combination = tuple[tuple[complex, Factors], ...]
"""A sum of operators, each with a number."""


def _differences(dimensions: int, feature: Feature, transposed: Feature | None = None) -> Differences:
    """Those of the `feature`, followed by the transposes of another's, up to their sign."""

    def counts(own: Feature | None, central: bool) -> list[int]:
        return [own.derivatives.count(Derivative(axis, central)) if own else 0 for axis in range(dimensions)]

    central = map(sum, zip(counts(feature, True), counts(transposed, True), strict=True))
    return Differences(tuple(counts(feature, False)), tuple(counts(transposed, False)), tuple(central))


class _LocalGradient:
    """The gradient of a local energy, with the very differences that the model's own terms take."""

    def __init__(self, algebra: OperatorAlgebra):
        self._algebra, self._dimensions = algebra, algebra.setting.dimensions
        self.total = [NOTHING] * algebra.fields

    def _of_state(self, differences: Differences, feature: Feature) -> Expr:
        return parts(self._algebra.value_of(Applied((differences,) * any(differences.orders), feature.field)))[
            feature.part
        ]

    def _add(self, feature: Feature, slope: Expr) -> None:
        known = {
            feature_symbol(one): self._of_state(_differences(self._dimensions, one), one) for one in features_in(slope)
        }
        self._add_transposed(feature, slope.xreplace(known))

    def _add_transposed(self, feature: Feature, slope: Expr) -> None:
        factors = (_differences(self._dimensions, feature),) * bool(feature.derivatives)
        self.total[feature.field] += self._algebra.apply_adjoint(factors, in_part(feature.part, slope))

    def _add_entry(self, entry: QuadraticEntry) -> None:
        left, right, coefficient = entry.left, entry.right, entry.factor * entry.profile
        both = _differences(self._dimensions, right, left)
        if self._algebra.setting.boundary != PERIODIC and not both.is_even:
            raise InputError("an odd derivative between walls")
        if entry.timed or not is_diagonal(entry, self._algebra.setting):
            self._add(left, coefficient * feature_symbol(right))
        else:
            self.total[left.field] += in_part(
                left.part, (-1) ** len(left.derivatives) * coefficient * self._of_state(both, right)
            )

    def of(self, energy: Expr) -> list[ComplexExpr]:
        algebra = self._algebra
        entries, local = separate_timed(energy, algebra.time, own_data(algebra.parameters, algebra.setting))
        if algebra.setting.boundary != PERIODIC and not is_pointwise(local):
            raise InputError("a nonlinear derivative between walls")
        for entry in entries:
            self._add_entry(entry)
        for feature in features_in(local):
            self._add(feature, derivative(local, feature))
        return self.total


def local_gradient(algebra: OperatorAlgebra, energy: Expr) -> list[ComplexExpr] | None:
    """None if the energy weighs the points near a wall in a way that no operator of the algebra does."""
    try:
        return _LocalGradient(algebra).of(energy)
    except InputError:
        return None


def non_local_density(algebra: OperatorAlgebra, text: str) -> Expr:
    return sympy.sympify(real_energy(algebra.converted(text, is_rate=False)))


def through_bracket(
    algebra: OperatorAlgebra, poisson: Sequence[PoissonEntry], gradient: Sequence[ComplexExpr]
) -> list[ComplexExpr]:
    if not poisson:
        return [entry / IMAGINARY_UNIT for entry in gradient]
    rates, zeros = [NOTHING] * len(gradient), (0,) * algebra.setting.dimensions
    for target, source, sign, along_x in poisson:
        value = in_part(target.part, int(sign) * parts(gradient[source.field])[source.part])
        rates[target.field] += algebra.apply(Differences(zeros, zeros, (1, *zeros[1:])), value) if along_x else value
    return rates


@dataclass
class Division:
    """The rates as ``L u + C u + sum of operators on functions of one point``.

    L is `diagonal`: it multiplies the modes of each field. C has the `couplings`, each from a part of an operator on
    one field to a part of another field. Both have coefficients that depend on the parameters alone.
    """

    diagonal: dict[tuple[int, Factors], ComplexExpr] = field(default_factory=dict)
    couplings: dict[tuple[Feature, Feature, Factors], Expr] = field(default_factory=dict)
    outputs: list[tuple[int, Combination, ComplexExpr]] = field(default_factory=list)


def _take_linear_terms(
    algebra: OperatorAlgebra, rates: Sequence[ComplexExpr]
) -> tuple[dict[tuple[Feature, Feature], Expr], list[ComplexExpr]]:
    linear: dict[tuple[Feature, Feature], Expr] = defaultdict(lambda: S.Zero)
    others = [NOTHING] * len(rates)
    for target in (part for number in range(len(rates)) for part in parts_of(number)):
        for term, source in algebra.linear_terms(parts(rates[target.field])[target.part]):
            if (
                source is not None
                and isinstance(algebra.applied[source.field].source, int)
                and not term.has(algebra.time)
            ):
                linear[target, source] += term
            else:
                others[target.field] += in_part(target.part, term * (1 if source is None else feature_symbol(source)))
    return linear, others


def _take_diagonal(
    algebra: OperatorAlgebra, linear: dict[tuple[Feature, Feature], Expr]
) -> dict[tuple[int, Factors], ComplexExpr]:
    diagonal, setting = {}, algebra.setting
    for number, (factors, source) in enumerate(algebra.applied):
        keeps_walls = setting.boundary == PERIODIC or all(
            one.is_even for one in factors if isinstance(one, Differences)
        )
        if not isinstance(source, int) or not keeps_walls or not all(is_multiplier(one, setting) for one in factors):
            continue
        if source in algebra.waves:
            continue
        places = [(target, own) for target in parts_of(source) for own in parts_of(number)]
        qq, qp, pq, pp = (linear.get(place, S.Zero) for place in places)
        is_complex_linear = sympy.expand(qq - pp) == 0 == sympy.expand(qp + pq)
        if (qq != 0 or pq != 0) and (algebra.is_real(factors) if source in algebra.real_fields else is_complex_linear):
            diagonal[source, factors] = ComplexExpr(qq, pq)
            for place in places:
                linear.pop(place, None)
    return diagonal


def _outputs(
    algebra: OperatorAlgebra, rates: Sequence[ComplexExpr], untransformed: Collection[int]
) -> list[tuple[int, Combination, ComplexExpr]]:
    """An operator whose result is only added to a rate is applied last, which spares a transform.

    It would not for the `untransformed` fields, which full steps hold at the points.
    """
    by_operator: dict[tuple[int, Factors], ComplexExpr] = defaultdict(lambda: NOTHING)
    for target in (part for number in range(len(rates)) for part in parts_of(number)):
        for term, feature in algebra.linear_terms(parts(rates[target.field])[target.part]):
            factors, source = algebra.applied[feature.field] if feature else ((), 0)
            is_outer = (
                algebra.setting.boundary == PERIODIC
                and algebra.is_real(factors)
                and all(is_multiplier(one, algebra.setting) for one in factors)
            )
            if feature and is_outer and target.field not in untransformed and not isinstance(source, int):
                by_operator[target.field, factors] += in_part(target.part, term * parts(source)[feature.part])
            else:
                by_operator[target.field, ()] += in_part(
                    target.part, term * (feature_symbol(feature) if feature else 1)
                )
    outputs: list[tuple[int, Combination, ComplexExpr]] = []
    for (target_field, factors), value in by_operator.items():
        for place, (own_field, combination, known) in enumerate(outputs):
            if own_field == target_field and (number := ratio(value, known)):  # as in self-steepening
                outputs[place] = own_field, (*combination, (number, factors)), known
                break
        else:
            outputs += [(target_field, ((1, factors),), value)] * (parts(value) != (0, 0))
    return outputs


def undivided(algebra: OperatorAlgebra, rates: Sequence[ComplexExpr]) -> Division:
    return Division(outputs=_outputs(algebra, rates, algebra.waves))


def divided(algebra: OperatorAlgebra, rates: Sequence[ComplexExpr], with_couplings: bool) -> Division:
    """Without couplings, their terms are among the functions of one point."""
    linear, others = _take_linear_terms(algebra, rates)
    division = Division(_take_diagonal(algebra, linear))
    for (target, source), coefficient in linear.items():
        factors, of_field = algebra.applied[source.field]
        if with_couplings and isinstance(of_field, int):
            division.couplings[target, Feature(of_field, source.part), factors] = coefficient
        else:
            others[target.field] += in_part(target.part, coefficient * feature_symbol(source))
    division.outputs = _outputs(algebra, others, () if with_couplings else algebra.waves)
    return division
