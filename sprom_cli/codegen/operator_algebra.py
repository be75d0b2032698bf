"""Real sympy expressions in which linear operators act on the state, or on functions of it.

The result of each operator counts as one more complex field, so its two parts are features like q and p.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, S

from sprom_cli.arrays import ROUND_OFF
from sprom_cli.codegen.conversion import ComplexExpr, Converter, time_symbol
from sprom_cli.codegen.rate_formulas import Dynamics
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.features import AXES, DERIVATIVES, Feature, parts_of
from sprom_cli.formulas.formula import FOURIER, INTEGRAL, Formula, Node, reads, tree_of
from sprom_cli.formulas.functions import Larger, Magnitude, Sign
from sprom_cli.formulas.non_local import Symmetry, is_non_local, wave_number_names
from sprom_cli.formulas.symbolic import degree, derivative, feature_symbol, features_in, summands, symbol
from sprom_cli.formulas.trees import ONE, is_sum, multiplied_out, product_of, text_of
from sprom_cli.space.grid import DIRICHLET, PERIODIC, Setting
from sprom_cli.space.multipliers import Differences, Factor, Factors, NonLocal, is_multiplier

NOTHING, IMAGINARY_UNIT = ComplexExpr(S.Zero), ComplexExpr(S.Zero, S.One)
_MAX_EXPANDED_OPERATIONS = 120


class Applied(NamedTuple):
    """The `factors`, applied to one field of the state or to an expression."""

    factors: Factors
    source: int | ComplexExpr


def parts(value: ComplexExpr) -> tuple[Expr, Expr]:
    return sympy.sympify(value.real), sympy.sympify(value.imag)


def in_part(part: int, expression: Expr) -> ComplexExpr:
    return ComplexExpr(S.Zero, expression) if part else ComplexExpr(expression)


def _by_term(value: ComplexExpr) -> dict[tuple[int, Expr], complex]:
    found: dict[tuple[int, Expr], complex] = defaultdict(complex)
    for part, expression in enumerate(parts(value)):
        is_short = sympy.count_ops(expression) <= _MAX_EXPANDED_OPERATIONS and degree(expression) <= 9
        for term in sympy.Add.make_args(sympy.expand(expression, power_exp=False) if is_short else expression):
            number, rest = term.as_coeff_Mul()
            found[part, rest] += complex(number)
    return {key: number for key, number in found.items() if number}


def ratio(value: ComplexExpr, other: ComplexExpr) -> complex | None:
    """The real or imaginary number that `other` must be multiplied by to give `value`, if there is one."""
    own = _by_term(value)
    for unit, turned in ((1, other), (1j, other * IMAGINARY_UNIT)):
        if own and own.keys() == (terms := _by_term(turned)).keys():
            first, *others = (own[key] / terms[key] for key in own)
            if all(abs(number - first) <= ROUND_OFF * abs(first) for number in others):
                return unit * first
    return None


def _is_polynomial(node: Node) -> bool:
    if node.kind == "chain" and node.text == "^":
        return node.arguments[1].kind == "number" and _is_polynomial(node.arguments[0])
    divisors = (operand for sign, operand in zip(node.text, node.arguments[1:], strict=False) if sign == "/")
    is_allowed = node.text == "abs" if node.kind == "call" else not any(map(reads, divisors))
    return is_allowed and all(map(_is_polynomial, node.arguments))


class OperatorAlgebra:
    """Keeps the operators that have been `applied`, by the number of the field that stands for each result."""

    def __init__(self, parameters: Sequence[str], setting: Setting, dynamics: Dynamics):
        self.parameters, self.setting, self._tables = parameters, setting, dynamics.tables
        self.real_fields, self.waves = dynamics.real_fields, dynamics.waves
        self._commutes_at_walls = dynamics.commutes_at_walls
        self._in_rate = False
        """Whether a rate is being read. The gradient of an energy needs adjoints, which mirror images do not have."""
        self.fields, self.time = len(setting.fields) or 1, time_symbol(parameters, setting)
        self.applied = [Applied((), field) for field in range(self.fields)]
        self._uniform = set(map(symbol, setting.constants(parameters)[: len(parameters)]))
        self._wave_numbers = wave_number_names(
            setting.dimensions, [*parameters, *setting.fields, *setting.shared, *self._tables]
        )
        self._symmetries: dict[NonLocal, Symmetry] = {}

    def is_real(self, factors: Factors) -> bool:
        return all(
            isinstance(one, Differences) or self._symmetries[one._replace(adjoint=False)].conjugate for one in factors
        )

    def value_of(self, applied: Applied) -> ComplexExpr:
        if applied not in self.applied:
            self.applied.append(applied)
        q, p = map(feature_symbol, parts_of(self.applied.index(applied)))
        is_real = isinstance(applied.source, ComplexExpr) and applied.source.imag == 0 and self.is_real(applied.factors)
        return ComplexExpr(q, S.Zero if is_real else p)

    def _keeps_walls(self, field: int) -> bool:
        """Whether that result has the symmetry of a field about the walls."""
        factors, source = self.applied[field]
        differences = [factor for factor in factors if isinstance(factor, Differences)]
        return (
            all(is_multiplier(factor, self.setting) for factor in factors)
            and all(factor.is_even for factor in differences)
            and (isinstance(source, int) or not differences)
        )

    def needs_mirror(self, field: int) -> bool:
        """Whether that result depends on a function's values beyond a wall, or on a Dirichlet wall."""
        factors, source = self.applied[field]
        if isinstance(source, int) or self.setting.boundary == PERIODIC:
            return False
        (factor,) = factors
        if isinstance(factor, Differences):
            return True
        if factor.function == FOURIER or self.setting.boundary != DIRICHLET:
            return False
        argument = sympy.Tuple(*parts(source))
        zeros = {feature_symbol(one): S.Zero for one in features_in(argument) if self._keeps_walls(one.field)}
        return bool(argument.xreplace(zeros) != (0, 0))

    def linear_terms(self, expression: Expr) -> Iterator[tuple[Expr, Feature | None]]:
        """Each summand. One that is a feature times a coefficient that is the same everywhere comes as those two."""
        for term in summands(sympy.sympify(expression)):
            features = features_in(term)
            if (
                len(features) == degree(term) == 1
                and not term.is_Add
                and term.xreplace({feature_symbol(features[0]): 0}) == 0
            ):
                coefficient = derivative(term, features[0])
                if coefficient.free_symbols <= self._uniform:
                    yield coefficient, features[0]
                    continue
            yield term, None

    def _chained(self, factor: Factor, field: int) -> ComplexExpr | None:
        """The `factor` on a field that is there already, if that makes a single operator."""
        factors, source = self.applied[field]
        is_of_state = isinstance(source, int) or self.setting.boundary == PERIODIC
        if factors and not (is_of_state and all(is_multiplier(one, self.setting) for one in (factor, *factors))):
            return None
        # Between walls, a symbol acts on a field's series. An odd derivative has the other one, so they do not commute.
        is_symbol_in_rate = isinstance(factor, NonLocal) and self._in_rate and not self._commutes_at_walls
        if is_symbol_in_rate and self.setting.boundary != PERIODIC and not self._keeps_walls(field):
            return None
        return self.value_of(Applied(tuple(sorted([*factors, factor], key=repr)), source))

    def _on_expression(self, factor: Factor, value: ComplexExpr) -> ComplexExpr:
        if isinstance(factor, Differences) and self.setting.boundary != PERIODIC and not self._in_rate:
            raise InputError(
                "between walls, a non-local energy cannot have derivatives. "
                "Give its equation as model.equation, or use a periodic grid."
            )
        scale = ComplexExpr(S.One)
        if value.imag == 0:
            real = sympy.factor_terms(value.real)
            uniform, rest = real.as_independent(*(real.free_symbols - self._uniform), as_Add=False)
            scale, value = ComplexExpr(uniform), ComplexExpr(rest)
        for known in self.applied:
            if (
                known.factors == (factor,)
                and not isinstance(known.source, int)
                and (number := ratio(value, known.source))
            ):
                return scale * ComplexExpr(*map(_plain_number, (number.real, number.imag))) * self.value_of(known)
        return scale * self.value_of(Applied((factor,), value))

    def _on_one_field(self, factor: Factor, value: ComplexExpr) -> ComplexExpr | None:
        """For an operator that is not real, and so cannot act on each part by itself."""
        terms = [own for part in parts(value) for own in self.linear_terms(part) if own[0] != 0]
        if len(fields := {feature and feature.field for _, feature in terms}) != 1 or (field := fields.pop()) is None:
            return None
        if self.applied[field].source in self.waves:
            return None
        q, p = parts_of(field)
        scale = value.mapped(lambda part: derivative(sympy.sympify(part), q))
        misfit = value - scale * ComplexExpr(feature_symbol(q), feature_symbol(p))
        found = None if any(sympy.expand(part) != 0 for part in parts(misfit)) else self._chained(factor, field)
        return found and scale * found

    def apply(self, factor: Factor, value: ComplexExpr) -> ComplexExpr:
        found, others = NOTHING, value
        if self.is_real((factor,)):
            others = NOTHING
            for part, expression in enumerate(parts(value)):
                for term, feature in self.linear_terms(expression):
                    if feature is not None and (chained := self._chained(factor, feature.field)):
                        found += in_part(part, term * parts(chained)[feature.part])
                    else:
                        others += in_part(part, term * (1 if feature is None else feature_symbol(feature)))
        elif single := self._on_one_field(factor, value):
            return single
        return found if parts(others) == (0, 0) else found + self._on_expression(factor, others)

    def apply_adjoint(self, factors: Factors, value: ComplexExpr) -> ComplexExpr:
        for factor in factors:
            if isinstance(factor, Differences):
                sign, adjoint = (-1) ** sum(factor.orders), Differences(factor.backward, factor.forward, factor.central)
                value = self.apply(adjoint, value) * ComplexExpr(S(sign))
            elif sign := self._symmetries[factor._replace(adjoint=False)].adjoint:
                value = self.apply(factor, value) * ComplexExpr(S(sign))
            else:
                value = self.apply(factor._replace(adjoint=not factor.adjoint), value)
        return value

    def non_local(self, function: str, first: Node, value: ComplexExpr, converted: Converter) -> ComplexExpr:
        """Parameters and the time are taken out of the symbol or kernel where they are factors."""
        variables = {*self._tables, *(self._wave_numbers if function == FOURIER else AXES)}
        # The summands of any other symbol may each be singular where the whole is not.
        opens = bool(reads(first) - variables) and _is_polynomial(first)
        total = NOTHING
        for term in multiplied_out(first, lambda node: opens and is_sum(node) and bool(reads(node) & variables)):
            scale = converted(product_of(pair for pair in term if not reads(pair[1]) & variables))
            shaping = product_of(pair for pair in term if reads(pair[1]) & variables)
            if self.setting.timed and TIME in reads(shaping):
                raise InputError(
                    f"{text_of(shaping)} changes its shape in time. In {function}, t may only be in a factor."
                )
            if shaping == ONE and function == FOURIER:
                total += scale * value
                continue
            if Symmetry.of(Node("call", function, 0, (shaping,)), self._wave_numbers, self._tables).conjugate < 0:
                shaping, scale = tree_of(f"I*({text_of(shaping)})"), scale / IMAGINARY_UNIT
            factor = NonLocal(function, text_of(shaping))
            self._symmetries[factor] = Symmetry.of(
                Node("call", function, 0, (shaping,)), self._wave_numbers, self._tables
            )
            total += scale * self.apply(factor, value)
        return total

    def converted(self, text: str, is_rate: bool) -> ComplexExpr:
        """In a rate, derivatives are centred differences. In an energy, dx is the forward one."""
        formula = Formula.written_by_sprom(text)
        self._in_rate = is_rate
        value = _WithOperators(self, formula, centred=is_rate)(formula.tree)
        self._in_rate = False
        return value

    def gradient(self, density: Expr) -> list[ComplexExpr]:
        """``dH/dq + i dH/dp`` for each field, by the chain rule from the last operator back to the first."""
        slopes = defaultdict(
            lambda: S.Zero, {feature: derivative(density, feature) for feature in features_in(density)}
        )
        for field in range(len(self.applied) - 1, self.fields - 1, -1):
            (factors, source), slope = self.applied[field], ComplexExpr(*(slopes[part] for part in parts_of(field)))
            if parts(slope) == (0, 0):
                continue
            argument = self.value_of(self.applied[source]) if isinstance(source, int) else source
            for earlier, part in zip(parts(self.apply_adjoint(factors, slope)), parts(argument), strict=True):
                for feature in features_in(part):
                    slopes[feature] += earlier * derivative(part, feature)
        return [ComplexExpr(*(slopes[part] for part in parts_of(field))) for field in range(self.fields)]


def _plain_number(number: float) -> Expr:
    return sympy.Integer(int(number)) if number in (-1, 0, 1) else sympy.Float(number, 17)


class _WithOperators(Converter):
    def __init__(self, algebra: OperatorAlgebra, formula: Formula, centred: bool):
        super().__init__(formula, algebra.parameters, algebra.setting)
        self._algebra, self._centred = algebra, centred

    def _derivative(self, node: Node) -> ComplexExpr:
        setting = self._algebra.setting
        forward, central = ([0] * setting.dimensions for _ in range(2))
        while node.kind == "call" and node.text in DERIVATIVES:
            (central if DERIVATIVES[node.text].central else forward)[DERIVATIVES[node.text].axis] += 1
            node = node.arguments[0]
        value, differences = self(node), Differences(tuple(forward), (0,) * setting.dimensions, tuple(central))
        whole, coordinates = sympy.Tuple(*parts(value)), [symbol(f"x{axis}") for axis in range(setting.dimensions)]
        is_rough = any(part.has(*coordinates) for part in whole.atoms(Sign, Larger, Magnitude, sympy.Abs))
        has_grid_values = features_in(whole) or reads(node) & {*setting.shared, *setting.own}
        if not (is_rough or has_grid_values or setting.lattice):
            counts = list(zip(coordinates, differences.orders, strict=True))
            return value.mapped(lambda part: sympy.diff(part, *counts))
        if self._centred:
            pairs = tuple(order // 2 for order in differences.orders)
            differences = Differences(pairs, pairs, tuple(order % 2 for order in differences.orders))
        return self._algebra.apply(differences, value)

    def __call__(self, node: Node) -> ComplexExpr:
        if is_non_local(node):
            first = ONE if node.text == INTEGRAL else node.arguments[0]
            return self._algebra.non_local(node.text, first, self(node.arguments[-1]).settled(), self)
        if node.kind == "call" and node.text in DERIVATIVES:
            return self._derivative(node)
        return super().__call__(node)
