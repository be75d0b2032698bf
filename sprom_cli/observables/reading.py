"""Turns a call of ``integral``, ``max``, ``at`` and the like into an integrand, or refuses it."""

from collections.abc import Sequence

import numpy as np

from sprom_cli.errors import counted
from sprom_cli.formulas.energy import require_derivatives_of_states
from sprom_cli.formulas.formula import FUNCTIONS, Formula, Node, reads
from sprom_cli.formulas.non_local import WAVE_NUMBERS, has_non_local, require_valid_operators
from sprom_cli.observables.integrands import EXTREMES, SPECTRUM, Integrand, Space
from sprom_cli.observables.locating import AT, LOCATING, Located
from sprom_cli.observables.spectra import LocatedInSpectrum


def has_spectrum(node: Node) -> bool:
    return any(own.kind == "call" and own.text == SPECTRUM for own in node.walk())


def depends_on_place(node: Node, space: Space) -> bool:
    return bool(reads(node) & {*space.names, *space.wave_numbers}) or has_non_local(node) or has_spectrum(node)


def require_valid_in_space(formula: Formula, node: Node, space: Space) -> None:
    part = formula.with_tree(node)
    require_valid_operators(part, [*space.wave_numbers, *space.tables], space.names - set(space.axes))
    require_derivatives_of_states(part, list(space.states))


def _require_valid_in_spectrum(formula: Formula, node: Node, space: Space) -> None:
    if node.kind == "call" and node.text == SPECTRUM:
        for own in node.arguments[0].walk():
            if own.text not in (("re", "im", "conj") if own.kind == "call" else space.states):
                formula.refuse(own, "spectrum takes a field. For its derivative, write kx^2*spectrum(...).")
        return
    if (
        node.text in {*space.names, *space.tables}
        if node.kind == "name"
        else node.kind == "call" and node.text not in FUNCTIONS
    ):
        formula.refuse(node, f"a spectrum is a function of the wave numbers, so {node.text} cannot stand beside it.")
    for argument in node.arguments:
        _require_valid_in_spectrum(formula, argument, space)


def _located(kind: str, formula: Formula, arguments: Sequence[Node], whole: Space, space: Space) -> Located:
    (node, *more), domain = arguments, space.domain(())
    names = list(WAVE_NUMBERS[: len(domain.axes)] if domain.is_spectrum else space.axes)
    located = LocatedInSpectrum if domain.is_spectrum else Located
    if not depends_on_place(node, whole):
        formula.refuse(node, f"this does not depend on the place. For {kind} over time, put it in output.outcomes.")
    if not all((np.diff(axis.nodes) > 0).all() for axis in domain.axes):
        formula.refuse(node, f"{kind} needs rising coordinates. Sort those of the model.")
    if kind != AT:
        if more and (len(more) > 1 or more[0].kind != "name" or more[0].text not in names):
            formula.refuse(more[0], f"{kind} takes a formula, and then at most one axis: {' or '.join(names)}.")
        return located(kind, formula, node, space, (), names.index(more[0].text) if more else 0)
    if len(more) != len(names):
        formula.refuse(node, f"at takes a formula and then {counted(len(names), 'coordinate')}: {', '.join(names)}.")
    for place, axis in zip(more, domain.axes, strict=True):
        if depends_on_place(place, whole):
            formula.refuse(place, "the place in at must be one number for each sample. Use parameters or observables.")
        if not reads(place) and np.isnan(axis.readable(formula.value_of(place, {}).real)):
            formula.refuse(place, "this is outside the domain. Keep it from {:g} to {:g}.".format(*axis.ends))
    return located(kind, formula, node, space, more, 0)


def integrand_of(kind: str, formula: Formula, arguments: Sequence[Node], space: Space) -> Integrand:
    """The `arguments` are parts of the `formula`, and hold no further call over the domain."""
    is_spectrum = has_spectrum(arguments[0])
    (_require_valid_in_spectrum if is_spectrum else require_valid_in_space)(formula, arguments[0], space)
    own = space.of_spectrum if is_spectrum else space
    if kind in LOCATING or (is_spectrum and kind in EXTREMES):
        return _located(kind, formula, arguments, space, own)
    return Integrand(kind, formula, arguments[0], own)
