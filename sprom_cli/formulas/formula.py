"""Formulas as data: a small grammar, a whitelist of functions, and an interpreter on arrays."""

import math
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.errors import InputError, counted, suggest
from sprom_cli.formulas.grid_delta import grid_delta

MAX_LENGTH = 20_000
MAX_DEPTH = 40

CONSTANTS: dict[str, complex] = {"pi": math.pi, "I": 1j}
GRID_DELTA = "grid_delta"
"""What ``delta`` becomes once the grid is known."""


def _special(name: str, x: Array) -> Array:
    import scipy.special

    return np.asarray(getattr(scipy.special, name)(np.asarray(x, dtype=complex if np.iscomplexobj(x) else float)))


FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "sech": lambda x: 1 / np.cosh(x),
    "sinc": lambda x: np.sinc(x / np.pi),
    **{name: partial(_special, name) for name in ("erf", "erfc", "erfcx")},
    "step": lambda x: (1 + np.sign(x)) / 2,
    **{"re": np.real, "im": np.imag, "conj": np.conj, "sign": np.sign},
    **{"min": np.minimum, "max": np.maximum, "atan2": np.arctan2},
    GRID_DELTA: grid_delta,
}
_OTHER_SPELLINGS = {
    **{"ln": "log", "real": "re", "imag": "im", "conjugate": "conj", "absolute": "abs", "sgn": "sign"},
    **{"minimum": "min", "maximum": "max", "heaviside": "step", "heavisidetheta": "step"},
}
NOISE = "noise()"
"""It is parsed as a name, and each use is told from the others by its position."""
_MODULES = ("np", "numpy", "math", "cmath", "scipy", "special", "sp", "sympy")
_UNKNOWN_NAMES = {
    **dict.fromkeys("eE", "For a power of Euler's number, write exp(...)."),
    **dict.fromkeys("ij", "The imaginary unit is I."),
    NOISE: "noise() belongs in an initial state.",
}
_UNKNOWN_FUNCTIONS = {
    **dict.fromkeys(
        ("dx", "dy", "dz"), "It needs that axis in the grid. In an initial state, write fourier(I*kx, ...)."
    ),
    "laplace": "Write dx(dx(u)) + dy(dy(u)) in an energy or its observables, and fourier(-kx^2, ...) in a start.",
}
_UNREAD_SYMBOLS = {
    "\u222b": "Write integral(...), with no dx after it.",
    **dict.fromkeys("\u0304\u0305\u00af\u2020", "Write conj(...) for a complex conjugate."),
    **dict.fromkeys("'\u2032\u0307\u0308", "Write a derivative as u_x or u_t."),
    **dict.fromkeys("\u27e8\u27e9\u3008\u3009", "Write integral(...) for a scalar product or a mean."),
    "\u25a1": "Write u_tt - laplace(u), with the signs that you mean.",
    "\u00b1": "Write one of the signs, or a parameter with the values [1, -1].",
    "\\": "LaTeX's commands are not read. Write the formula as in I*u_t = -laplace(u)/2 + abs(u)^2*u.",
}
OPERATORS: dict[str, Callable[..., Array]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
FOURIER, CONVOLVE, INTEGRAL = NON_LOCAL = ("fourier", "convolve", "integral")
"""These act on a whole field, so only a caller that knows the grid can evaluate them."""
_ARITIES = {**dict.fromkeys(("min", "max", "atan2", FOURIER, CONVOLVE), 2), GRID_DELTA: 3}
_REAL_ARGUMENTS = {"min", "max", "atan2", "step", GRID_DELTA}

# What typesetting makes of plain characters.
TYPESET = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
        **dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219", "*"),
        **dict.fromkeys("\u00f7\u2215\u2044", "/"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad"),
        "\u02c6": "^",
    }
)
_SUPERSCRIPTS = re.compile("[\u207b\u207a]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_FRACTION = re.compile(
    r"(?:(?<![\w.])(?P<whole>[0-9]+) ?(?![0-9]))?(?P<fraction>[\u00bc-\u00be\u2150-\u215e]|[0-9]+\u2044[0-9]+)"
)
_TWO_READINGS = {
    r"[/\u00f7\u2215]\s*[0-9.]+\u03c0": "a quotient times pi, as in (1/2)*pi, or a divisor with pi, as in 1/(2*pi)",
    r"(\^|\*\*)\s*[-+\u2212]?[0-9.]+\u03c0": "a power times pi, as in (x^2)*pi, or an exponent, as in x^(2*pi)",
    r"[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+[/\u2044][\u2080-\u2089]+": "a factor, x*(1/2), or a power, x^(1/2)",
}
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>[^\W\d]\w*)|\*\*|\S")


def _fraction(found: re.Match[str]) -> str:
    whole = f"{found['whole']}+" if found["whole"] else ""
    return f"({whole}{found['fraction']})"


def require_one_reading(text: str) -> None:
    for pattern, readings in _TWO_READINGS.items():
        if found := re.search(pattern, text):
            raise InputError(f"'{found[0]}' may mean {readings}. Write one of those, with brackets.")


def plain_text(text: str) -> str:
    """Undo typesetting: minus and times signs, ligatures, fractions, superscripts and the letter pi."""
    text = _FRACTION.sub(_fraction, text)
    text = _SUPERSCRIPTS.sub(lambda power: f"^({power.group()})", text)
    text = unicodedata.normalize("NFKC", text.translate(TYPESET)).translate(TYPESET)
    text = re.sub(r"(?<=[0-9])\u03c0", "*pi", text)
    return " ".join(re.sub(r"\b\u03c0\b", "pi", text).split())


@dataclass(frozen=True)
class Node:
    """A number, a name, a call, or a chain ``arguments[0] text[0] arguments[1] text[1] ...``."""

    kind: str
    text: str
    position: int
    arguments: tuple["Node", ...] = ()

    @property
    def variable(self) -> str:
        """The key under which the value of a name is looked up."""
        return f"{NOISE}{self.position}" if self.text == NOISE else self.text

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()


def reads(node: Node) -> set[str]:
    """The names that a node reads, apart from the constants."""
    return {part.text for part in node.walk() if part.kind == "name"} - set(CONSTANTS)


def refuse_at(text: str, position: int, problem: str) -> NoReturn:
    start = max(0, position - 40)
    raise InputError(f"{problem}\n  {text[start : start + 72]}\n  {' ' * (position - start)}^")


def _tokens(text: str) -> list[Node]:
    """Splits a formula into tokens, and drops MATLAB's points in ``.*``, ``./`` and ``.^`` and the names of modules."""
    tokens: list[Node] = []
    for match in _TOKEN.finditer(text):
        token = Node(match.lastgroup or "symbol", match.group().replace("**", "^"), match.start())
        after_point = bool(tokens) and tokens[-1].text == "." and tokens[-1].position + 1 == token.position
        if after_point and token.text in "*/^":
            tokens.pop()
        elif after_point and token.kind == "name" and len(tokens) > 1 and tokens[-2].text in _MODULES:
            if token.text == "sinc" and tokens[-2].text != "sympy":
                refuse_at(
                    text,
                    token.position,
                    "NumPy's sinc(x) is sin(pi*x)/(pi*x), and sprom's is sin(x)/x. Write sinc(pi*x).",
                )
            del tokens[-2:]
        tokens.append(token)
    return tokens


def _function_name(spelled: str) -> str:
    """Also accepts Mathematica's function names, which start with a capital."""
    name = re.sub("^arc", "a", _OTHER_SPELLINGS.get(spelled.lower(), spelled.lower()))
    return name if name in FUNCTIONS else spelled


class _Parser:
    """Recursive descent over: sum of products of signed powers of atoms."""

    def __init__(self, text: str, names: Collection[str]):
        self.text, self.imaginary = text, {"i", "j"} - set(names)
        self.tokens = [*_tokens(text), Node("end", "", len(text))]
        self.tokens.reverse()

    def take(self, symbols: str) -> Node | None:
        ahead = self.tokens[-1]
        return self.tokens.pop() if ahead.kind == "symbol" and ahead.text in symbols else None

    def unexpected(self, wanted: str) -> NoReturn:
        ahead = self.tokens[-1]
        found = "the formula ends" if ahead.kind == "end" else f"found {ahead.text!r}"
        problem = f"syntax error at column {ahead.position + 1}: expected {wanted}, but {found}."
        hint = _UNREAD_SYMBOLS.get(ahead.text, "")
        if re.match(r"\^\*|\*($|\))", self.text[ahead.position - 1 :]):
            hint = "If the star means a complex conjugate, write conj(...)."
        refuse_at(self.text, ahead.position, f"{problem} {hint}".rstrip())

    def whole(self) -> Node:
        tree = self.sum(0)
        if self.tokens[-1].kind != "end":
            self.unexpected("an operator (write products with *, and decimals with a point)")
        return tree

    def chain(self, symbols: str, operand: Callable[[], Node]) -> Node:
        operands, between = [operand()], ""
        while symbol := self.take(symbols):
            between += symbol.text
            operands.append(operand())
        return Node("chain", between, operands[0].position, tuple(operands)) if between else operands[0]

    def sum(self, depth: int) -> Node:
        return self.chain("+-", lambda: self.chain("*/", lambda: self.power(depth)))

    def power(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            refuse_at(self.text, self.tokens[-1].position, f"nested more than {MAX_DEPTH} deep. Simplify the formula.")
        if sign := self.take("+-"):
            one = Node("number", sign.text + "1", sign.position)
            return Node("chain", "*", sign.position, (one, self.power(depth + 1)))
        base = self.atom(depth)
        return Node("chain", "^", base.position, (base, self.power(depth + 1))) if self.take("^") else base

    def atom(self, depth: int) -> Node:
        if self.take("("):
            return self.closed(self.sum(depth + 1))
        if self.tokens[-1].kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        token = self.tokens.pop()
        if token.kind == "number":
            return self.with_unit(token)
        if not (bracket := self.take("([")):
            return token
        if f"{token.text}()" == NOISE:
            return self.closed(Node("name", NOISE, token.position))
        arguments = [self.sum(depth + 1)]
        while self.take(","):
            arguments.append(self.sum(depth + 1))
        call = Node("call", _function_name(token.text), token.position, tuple(arguments))
        return self.closed(call, "]" if bracket.text == "[" else ")")

    def with_unit(self, number: Node) -> Node:
        """``2i`` and ``2j`` are imaginary, unless that letter is a name."""
        ahead = self.tokens[-1]
        if ahead.text not in self.imaginary or ahead.position != number.position + len(number.text):
            return number
        return Node("chain", "*", number.position, (number, Node("name", "I", self.tokens.pop().position)))

    def closed(self, node: Node, bracket: str = ")") -> Node:
        if not self.take(bracket):
            self.unexpected(f"an operator or '{bracket}'")
        return node


def tree_of(text: str) -> Node:
    """The tree of a formula that has been checked already, or that sprom has written itself."""
    return _Parser(text, ()).whole()


def names_in_order(text: str) -> list[str]:
    """Each use of a name in a formula, as far as can be told without knowing the names."""
    text = plain_text(text[:MAX_LENGTH])
    try:
        return [node.text for node in _Parser(text, ()).whole().walk() if node.kind == "name"]
    except InputError:  # which is for `Formula` to report
        return []


def names_in(text: str) -> set[str]:
    return set(names_in_order(text))


def substituted(text: str, definitions: Mapping[str, str]) -> str:
    """With each name that has a definition replaced by that, in brackets."""
    require_one_reading(text)
    text = plain_text(text)
    found = [node for node in _Parser(text, ()).whole().walk() if node.kind == "name" and node.text in definitions]
    for node in sorted(found, key=lambda node: -node.position):
        text = f"{text[: node.position]}({definitions[node.text]}){text[node.position + len(node.text) :]}"
        if len(text) > MAX_LENGTH:
            raise InputError(f"with model.let written out, the formula has over {MAX_LENGTH:,} characters. Shorten it.")
    return text


def _hint_for(unknown: str, names: Collection[str]) -> str:
    if unknown[0] == "\u0394" and unknown[1:] in names and unknown[1:] not in "xyzt":
        return f"For a Laplacian, write \u0394({unknown[1:]})."
    stem, _, axes = unknown.rpartition("_")
    if stem in names and re.fullmatch("[xyz]+", axes):
        return f"For a derivative, write {''.join(f'd{axis}(' for axis in axes)}{stem}{')' * len(axes)}."
    return _UNKNOWN_NAMES.get(unknown) or suggest(unknown, [*names, *CONSTANTS])


class Formula:
    """A parsed formula that uses only `names`, the constants and `functions`.

    `arities` gives the numbers of arguments of those functions that do not have their usual one.
    """

    def __init__(
        self,
        text: str,
        names: Collection[str] = (),
        functions: Collection[str] = tuple(FUNCTIONS),
        arities: Mapping[str, Sequence[int]] | None = None,
    ):
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Shorten it.")
        require_one_reading(text)
        self.text = plain_text(text)
        self.tree = _Parser(self.text, names).whole()
        for node in self.tree.walk():
            if node.kind == "name" and node.text not in names and node.text not in CONSTANTS:
                hint = _hint_for(node.text, names)
                self.refuse(
                    node, f"unknown name '{node.text}'. {hint}" + (" Or add it to parameters." if names else "")
                )
            if node.kind == "call" and node.text not in functions:
                typed = [own.replace(GRID_DELTA, "delta") for own in functions]
                hint = _UNKNOWN_FUNCTIONS.get(node.text) or suggest(node.text, typed)
                self.refuse(node, f"unknown function '{node.text}'. {hint}")
            *fewer, most = counts = (arities or {}).get(node.text, [_ARITIES.get(node.text, 1)])
            if node.kind == "call" and len(node.arguments) not in counts:
                takes = " or ".join([*map(str, fewer), counted(most, "argument")])
                self.refuse(node, f"{node.text} takes {takes}, not {len(node.arguments)}.")
        self.names = reads(self.tree)

    @classmethod
    def written_by_sprom(cls, text: str) -> "Formula":
        """Its names and functions are those of formulas that have been checked already."""
        formula = cls("0").with_tree(tree_of(text))
        formula.text = text
        return formula

    def with_tree(self, tree: Node) -> "Formula":
        """A rewritten form of this formula. Its errors still point into the text as it was typed."""
        rewritten = copy(self)
        rewritten.tree, rewritten.names = tree, reads(tree)
        return rewritten

    def refuse(self, node: Node, problem: str) -> NoReturn:
        refuse_at(self.text, node.position, problem)

    def __call__(self, variables: Mapping[str, Array]) -> Array:
        """The value, broadcast over `variables`. Callers decide what a non-finite one means."""
        with np.errstate(all="ignore"):
            return self.value_of(self.tree, variables)

    def of(self, names: Sequence[str], *values: Array) -> Array:
        return self(dict(zip(names, values, strict=True)))

    def value_of(self, node: Node, variables: Mapping[str, Array]) -> Array:
        if node.kind == "number":
            return np.asarray(np.float64(node.text))
        if node.kind == "name":
            return np.asarray(CONSTANTS[node.text] if node.text in CONSTANTS else variables[node.variable])
        arguments = [self.value_of(argument, variables) for argument in node.arguments]
        if node.kind == "call":
            if node.text in _REAL_ARGUMENTS and any(map(np.iscomplexobj, arguments)):
                self.refuse(node, f"{node.text} needs real arguments. Use re(), im() or abs().")
            return FUNCTIONS[node.text](*arguments)
        value = arguments[0]
        for symbol, operand in zip(node.text, arguments[1:], strict=True):
            value = OPERATORS[symbol](value, operand)
        return value
