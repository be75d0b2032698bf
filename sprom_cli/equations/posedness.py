"""Refuses equations whose solutions do not depend continuously on their start, or that walls cannot close."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.equations.polynomials import UNDERIVED, Atom, Kind, Monomial, Polynomial, degree_of, of_kind
from sprom_cli.equations.structure import Structure
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import FOURIER, FUNCTIONS, Formula, Node, reads, tree_of
from sprom_cli.formulas.non_local import WAVE_NUMBERS
from sprom_cli.space.grid import PERIODIC, Grid

_SHORTER = (1e2, 1e3)
"""Growth is compared between waves that are so many times shorter than the grid's shortest."""
_ROUND_OFF = 1e-9
_PLACES = 9
"""Coefficients are frozen at so many places and times."""
_NUMBERS = Formula("0")


def _value(node: Node, known: Mapping[str, Array]) -> Array:
    return _NUMBERS.with_tree(node)(known)


def _has_value(coefficient: Atom) -> bool:
    """Whether it can be evaluated at one point, which a derivative cannot."""
    calls = (node.text for node in tree_of(coefficient.text).walk() if node.kind == "call")
    return coefficient.orders == UNDERIVED and set(calls) <= set(FUNCTIONS)


def _linear_terms(structure: Structure) -> Iterator[tuple[Atom, Atom, Monomial, complex]]:
    """For each linear term: whose rate it is in, the atom that it is linear in, its coefficients and its number."""
    for _, (variable, polynomial) in structure.terms:
        for monomial, number in polynomial or ():
            state, coefficients = of_kind(monomial, Kind.VARIABLE, Kind.FUNCTION), of_kind(monomial, Kind.COEFFICIENT)
            if len(state) == degree_of(state) == 1 and all(_has_value(atom) for atom, _ in coefficients):
                yield variable, state[0][0], coefficients, number


def _acted_on(atom: Atom) -> Atom | None:
    """The variable that `atom` is a derivative or a Fourier multiple of, if it is one."""
    if atom.kind == Kind.VARIABLE:
        return atom.base
    if atom.name != FOURIER or atom.argument is None:
        return None
    variables = (inner for inner in atom.argument.atoms if inner.kind == Kind.VARIABLE and inner == inner.base)
    return next((variable for variable in variables if not atom.argument - Polynomial.of(variable)), None)


def _evens_out(entries: Array, order: int, is_periodic: bool) -> Array:
    """Whether a term below the highest order takes back what it gives, as a short wave crosses the domain.

    It may if its `entries` change their sign from place to place, or if its `order` is odd and walls turn the wave
    back. So ``u_x/x`` in a radial Laplacian is harmless.
    """
    entries = np.atleast_2d(np.where(np.isfinite(entries), entries, 0))
    changes_sign = ((entries[:, None] * entries.conj()).real < 0).any(axis=(0, 1))
    return np.asarray(changes_sign | (order % 2 == 1 and not is_periodic))


def _growth_rates(structure: Structure, known: Mapping[str, Array], wave: Array) -> Array:
    """The fastest growth of the plane wave with those wave numbers, for each set of frozen coefficients."""
    terms, is_periodic = list(_linear_terms(structure)), structure.setting.boundary == PERIODIC
    atoms = sorted({own for atom in structure.atoms.values() for own in (atom, atom.conjugate)})
    matrices = np.zeros((*np.broadcast_shapes(*map(np.shape, known.values())), len(atoms), len(atoms)), dtype=complex)
    for (variable, atom, coefficients, number), sign in product(terms, (1, -1)):
        if (source := _acted_on(atom)) is None or (sign < 0 and not variable.conjugate_text):
            continue
        entry = number * np.prod((1j * sign * wave) ** np.array(atom.orders))
        for own, power in coefficients:
            entry = entry * _value(tree_of(own.text), known).astype(complex) ** power
        if atom.kind == Kind.FUNCTION:
            entry = entry * _value(
                tree_of(atom.text).arguments[0], dict(zip(WAVE_NUMBERS, sign * wave, strict=True)) | dict(known)
            )
        if sum(atom.orders) < max(sum(other.orders) for rate_of, other, _, _ in terms if rate_of == variable):
            entry = np.where(_evens_out(entry, sum(atom.orders), is_periodic), 0, entry)
        # The conjugate of the equation governs the conjugate of the opposite wave.
        row, column = (variable, source) if sign > 0 else (variable.conjugate, source.conjugate)
        matrices[..., atoms.index(row), atoms.index(column)] += entry if sign > 0 else np.conj(entry)
    rates = np.linalg.eigvals(np.where(np.isfinite(matrices).all(axis=(-2, -1), keepdims=True), matrices, 0))
    return np.asarray(np.where(rates.real > _ROUND_OFF * np.abs(rates), rates.real, 0).max(axis=-1))


def frozen_values(grid: Grid, columns: Mapping[str, Array], end: float) -> dict[str, Array]:
    """The coordinates and the time at a few places along the first axis, and the `columns` along the second."""
    shares = (np.arange(_PLACES)[:, None] + 0.5) / _PLACES
    known = {name: left + shares * (right - left) for name, (left, right) in zip(AXES, grid.domain, strict=False)}
    return known | {TIME: shares * end, **columns}


def require_well_posed(structure: Structure, grid: Grid, known: Mapping[str, Array]) -> None:
    """Examines the linear terms, at the `frozen_values`. Terms with data are not known beyond the grid."""
    terms = list(_linear_terms(structure))
    for axis in range(len(grid.shape)) if not grid.periodic else ():
        if (highest := max((atom.orders[axis] for _, atom, _, _ in terms), default=0)) % 2:
            raise InputError(
                f"its highest derivative by {AXES[axis]} has the odd order {highest}, which {grid.boundary} walls on "
                "both sides do not suit. Use grid.boundary: periodic, perhaps with grid.absorbing."
            )
    atoms = (own for _, atom, coefficients, _ in terms if _acted_on(atom) for own in (atom, *dict(coefficients)))
    if any(reads(tree_of(atom.text)) & set(structure.data) for atom in atoms):
        return
    for direction in filter(any, product(*[(0, 1)] * len(grid.shape))):
        shortest = np.pad(np.pi * np.multiply(direction, grid.inverse_spacings), (0, len(AXES) - len(direction)))
        with np.errstate(all="ignore"):
            short, shorter = (_growth_rates(structure, known, factor * shortest) for factor in _SHORTER)
        if ((shorter > 2 * short) & (short > 0)).any():
            raise InputError(
                "it is ill-posed: the shorter a wave is, the faster it grows, so no grid can approach its solution. "
                "Check the signs, and the factors of I, of the highest derivatives."
            )
