"""Rewrites a paper's notation as a plain formula: bars, subscripts, partial derivatives, nablas and roots.

What has two readings is refused, with the formula to write for each.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NoReturn

from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import (
    CONSTANTS,
    MAX_DEPTH,
    MAX_LENGTH,
    NUMBER,
    plain_text,
    refuse_at,
    require_one_reading,
)
from sprom_cli.formulas.non_local import WAVE_NUMBERS

DELTA, NABLA, PARTIAL, ROOT = "\u0394", "\u2207", "\u2202", "\u221a"
# Unicode has no subscript y, so a subscript gamma stands for it.
_LOWERED = str.maketrans("\u209c\u2093\u1d67", "txy")
_LOOK_ALIKES = str.maketrans({"\u2206": DELTA, "\u25b3": DELTA, "\u2223": "|", "\u2502": "|", "\u2016": "||"})
_MARKS = re.compile(f"[|{{{DELTA}{NABLA}{PARTIAL}{ROOT}\u209c\u2093\u1d67]")
WORD = re.compile(r"(?:(?![\u00b2\u00b3\u00b9\u00bc-\u00be\u2070-\u2079])\w)+")
_NAME = r"[^\W\d]\w*"
_ORDER = r"(?:\^(?:\( ?([1-9]) ?\)|([1-9])(?![0-9.])))?"
_BY = rf" ?{PARTIAL} ?([xyzt]){_ORDER}"
_DIVISOR = rf" ?/ ?(?:\((?:{_BY})+ ?\)|(?:{_BY})+(?!\w))"
_ACROSS = "(_?[\u22a5\u27c2])?"
_IN_TIME = (
    rf"(?<![^\W\d])(?<!{PARTIAL})([^\W\d_]\w*)_t+\b",
    rf"{PARTIAL}{_ORDER} ?({_NAME})(?= ?/ ?\(?{PARTIAL} ?t)",
    rf"{PARTIAL}{_ORDER}_?(?:tt|t)(?!t+\b){_ORDER}\)? ?\(?({_NAME})\b(?! ?/ ?\(?{PARTIAL})",
)
"""The spellings of a derivative in time: a subscript, a quotient and a prefix. The last group is the field."""


def has_notation(text: str) -> bool:
    """Whether a formula may hold more than plain text."""
    return bool(_MARKS.search(text + unicodedata.normalize("NFKC", text).translate(_LOOK_ALIKES)))


def with_underscores(text: str, declared: Collection[str]) -> str:
    """Plain text, with subscripts after an underscore. A subscript in a `declared` name is just one of its letters."""

    def respelled(word: re.Match[str]) -> str:
        if unicodedata.normalize("NFKC", word[0]) in (*declared, *WAVE_NUMBERS):
            return word[0]
        return re.sub("_?([\u209c\u2093\u1d67]+)", lambda run: f"_{run[1].translate(_LOWERED)} ", word[0])

    text = plain_text(WORD.sub(respelled, text)).translate(_LOOK_ALIKES)
    text = re.sub(r"_\{ ?(\w+) ?\}", r"_\1 ", text)
    text = re.sub(r"\^\{([^{}]*)\}", r"^(\1)", text)
    return re.sub(r"(?<=[xyzt]) (?=[ ^*/),|]|$)", "", text)


def fields_in(equations: Iterable[str], declared: Collection[str]) -> set[str]:
    """The names of which the `equations` take a derivative in time, in any notation."""
    fields = set()
    for text in (with_underscores(equation[:MAX_LENGTH], declared) for equation in equations):
        fields |= {match[match.lastindex or 0] for pattern in _IN_TIME for match in re.finditer(pattern, text)}
    return {field for field in fields if f"{field}_t" not in declared} - set(declared)


@dataclass(frozen=True)
class Names:
    """What the words of a formula stand for. Only an equation has `subscripts` and ``laplace``; an energy has dx."""

    declared: Collection[str]
    fields: Collection[str]
    dimensions: int
    subscripts: bool


def _inner(operand: str) -> str:
    """Without brackets around the whole."""
    return operand[1:-1] if operand[0] == "(" and operand[-1] == ")" else operand


class _Rewriter:
    """Goes through the text once. Each method takes what it understands, and returns that as plain text."""

    def __init__(self, text: str, names: Names):
        self.text = text
        self.names = names
        self.at = 0
        self.depth = 0
        self.in_bars = False

    def ahead(self, pattern: str) -> re.Match[str] | None:
        return re.compile(pattern).match(self.text, self.at)

    def take(self, pattern: str) -> re.Match[str] | None:
        if match := self.ahead(pattern):
            self.at = match.end()
        return match

    def refuse(self, problem: str) -> NoReturn:
        refuse_at(self.text, self.at, problem)

    def stretch(self, in_bars: bool = False) -> str:
        """Up to the bracket or bar that closes it. Whatever is not understood is left for the parser to refuse."""
        outer, self.in_bars = self.in_bars, in_bars
        written = last = binding = ""
        may_be_nested = False  # as after the |a|b of |a|b|c|
        while not self.ahead(r" *(?:[)\]]|$)") and not (in_bars and last and self.ahead(r" *\|")):
            follows_bar = self.text.endswith("|", 0, self.at)
            gap = " " if self.take(" +") else ""
            opens_bars = bool(self.ahead(r"\|"))
            if opens_bars and (in_bars or (last and may_be_nested)):
                self.refuse(
                    "these bars can be paired in more than one way. Write abs(...) for each pair; a norm is "
                    "sqrt(integral(abs(u)^2))."
                )
            start = self.at
            if not (factor := self.factor()):
                sign = self.text[self.at]
                self.at += 1
                # A sign just after / or ^ belongs to the divisor or the exponent.
                binding = sign if sign in "/^" else binding if not last and sign in "+-" else ""
                written += gap + sign
            elif last:
                self.require_clear_product(last, factor, binding, start)
                may_be_nested |= follows_bar and not opens_bars
                written += f"*{factor}"
            else:
                written += gap + factor
            last = factor
        self.in_bars = outer
        return written

    def require_clear_product(self, left: str, right: str, binding: str, start: int) -> None:
        """Two factors stand side by side, the `right` one from `start` on. The `left` may follow a `binding` sign."""
        base, _, exponent = left.rpartition("^")
        touches_exponent = base and re.fullmatch(f"[-+]?{NUMBER}", exponent) and self.text[start - 1] != " "
        if binding:
            remedy = f"Write (...{binding}{left})*{right}, or ...{binding}({left}*{right})."
        elif re.match(NUMBER, self.text[start:]):  # copying from a PDF lowers an exponent
            remedy = f"Write {left}^{right}, or {left}*{right}."
        elif touches_exponent and right not in self.names.fields:
            remedy = f"Write {left}*{right}, or {base}^({exponent}*{right})."
        else:
            return
        refuse_at(self.text, start, f"without a sign between them, these two have two readings. {remedy}")

    def factor(self) -> str:
        """An operand with its power. It is empty before a sign."""
        base = self.operand()
        power = base and self.take(r" ?(?:\^|\*\*) ?([-+]?)")
        return f"{base}^{power[1]}{self.operand()}" if power else base

    def operand(self) -> str:
        self.depth += 1
        if self.depth > MAX_DEPTH + 1:
            self.refuse(f"nested more than {MAX_DEPTH} deep. Simplify the formula.")
        operand = self.operator() or self.enclosed() or self.word()
        if len(operand) > MAX_LENGTH:
            self.refuse(f"written out, the formula has over {MAX_LENGTH:,} characters. Shorten it.")
        self.depth -= 1
        return operand

    def enclosed(self) -> str:
        gradient = f" ?{NABLA}{_ACROSS} ?({_NAME}) ?"
        if square := self.take(rf"[|(]{gradient}[|)] ?(?:\^|\*\*)(?:2(?![0-9.])|\(2\))"):
            return self.squared_gradient(square[2], self.axes(square[1]), in_bars=square[0][0] == "|")
        if size := self.take(rf"\|{gradient}\|"):
            return f"sqrt{self.squared_gradient(size[2], self.axes(size[1]), in_bars=True)}"
        if self.take(r"\|"):
            inner = self.stretch(in_bars=True)
            if not self.take(r" *\|"):
                self.refuse("a bar is not closed. Write abs(...) for an absolute value.")
            return f"abs({inner})"
        if opening := self.take(r"[(\[]"):
            inner = self.stretch()
            closing = self.take(r" *([)\]])")
            return opening[0] + inner + (closing[1] if closing else "")
        return ""

    def word(self) -> str:
        """A number, a name, or a call with its arguments."""
        if number := self.take(rf"{NUMBER}(?:[ij](?!\w))?"):
            return number[0]
        if not (word := self.take(_NAME)):
            return ""
        name = self.first_factor(word[0])
        self.at = word.start() + len(name)
        if name == "i" and name not in (*self.names.declared, *self.names.fields):
            return "I"
        # V(x) is no product, so it stays a call even if V is a name.
        if name not in CONSTANTS and self.take(r" ?(?=[(\[])"):
            return name + self.enclosed()
        field, axes = self.split(name)
        return self.derivative(axes, field) if axes else name

    def first_factor(self, word: str) -> str:
        """A factor may run into a Laplacian, and a field into a derivative, as in ``uu_x``."""
        if word in self.names.declared or self.split(word)[0] in self.names.fields:
            return word
        if (cut := word.find(DELTA)) > 0 and self.is_laplacian(word[cut:]):
            return word[:cut]
        return word[0] if word[0] in self.names.fields and self.split(word[1:])[1] else word

    def split(self, name: str) -> tuple[str, str]:
        """The field and the subscripts of a field's derivative. Anything else has no subscripts."""
        match = re.fullmatch("(.+)_([xyzt]+)", name)
        if match and match[1] in self.names.fields and name not in self.names.declared:
            return match[1], match[2]
        return name, ""

    def is_laplacian(self, word: str) -> bool:
        return word not in self.names.declared and self.split(word.removeprefix(DELTA))[0] in self.names.fields

    def axes(self, across: str | None) -> tuple[str, ...]:
        """A transverse operator acts along x and y."""
        return AXES[: min(self.names.dimensions, 2 if across else len(AXES))]

    def operator(self) -> str:
        if self.take(PARTIAL):
            return self.partial()
        if self.take(ROOT):
            return self.root()
        if nabla := self.take(f"{NABLA}{_ACROSS}{_ORDER}{_ACROSS}"):
            return self.nabla(int(nabla[2] or nabla[3] or 1), self.axes(nabla[1] or nabla[4]))
        return self.delta()

    def delta(self) -> str:
        """A Laplacian. The letter may also be a name, or begin one."""
        start, word = self.at, self.ahead(_NAME)
        if not word or not (delta := self.take(f"{DELTA}{_ACROSS}{_ORDER}")):
            return ""
        stands_alone = self.at >= word.end()
        if not (self.sees_factor() if stands_alone else self.is_laplacian(word[0])):
            self.at = start
            return ""
        operand = self.acted_on(DELTA)
        laplacian = self.laplacian(operand, self.axes(delta[1]), int(delta[2] or delta[3] or 1))
        if DELTA in self.names.declared:
            problem = f"{DELTA} is a name of this config, so this may be a product or the Laplacian"
            refuse_at(self.text, start, f"{problem}. Write {delta[0]}*{operand}, or {laplacian}.")
        return laplacian

    def sees_factor(self) -> bool:
        return bool(self.ahead(rf" ?[\w({PARTIAL}{NABLA}{ROOT}]") or (not self.in_bars and self.ahead(r" ?\|")))

    def acted_on(self, symbol: str) -> str:
        """What follows a differential operator, provided that it is clear where that ends."""
        self.take(" ?")
        is_grouped = self.ahead(f"[({PARTIAL}{NABLA}{DELTA}]")
        if not (operand := self.operand()):
            self.refuse(f"{symbol} has nothing to act on. Put a field after it, or a formula in brackets.")
        if power := self.ahead(rf" ?(?:\^|\*\*) ?\(?({NUMBER}|{_NAME})?"):
            exponent = power[1] or "n"
            self.refuse(
                f"the power may be taken before or after the derivative. Write {symbol}({operand}^{exponent}), or "
                f"({symbol} {operand})^{exponent}."
            )
        is_whole = is_grouped or self.split(operand)[0] in self.names.fields
        if self.sees_factor() or (not is_whole and self.ahead(r" ?(?:\*|/(?! ?[0-9]))")):
            self.refuse(
                f"{symbol} may act on {operand} alone, or on the product. Write ({symbol} {operand})*..., "
                f"or {symbol}({operand}*...)."
            )
        return operand

    def partial(self) -> str:
        """A quotient of two partials, or else one with its axis as a subscript."""
        start = self.at
        order = self.take(f"{_ORDER} ?")
        assert order is not None
        numerator = self.operand() if self.ahead(rf"[(|]|{_NAME}{_DIVISOR}|(?![xyzt]+\(|_){_NAME}\(") else ""
        if divisor := self.take(_DIVISOR):
            axes = "".join(axis * int(raised or typed or 1) for axis, raised, typed in re.findall(_BY, divisor[0]))
            if len(axes) != int(order[1] or order[2] or 1):
                self.refuse("the orders above and below the line differ. Make them equal.")
            return self.derivative(axes, numerator or self.acted_on(f"{PARTIAL}_{axes}"))
        self.at = start
        fields = "|".join(map(re.escape, self.names.fields)) or "$"
        if not (prefix := self.take(rf"{_ORDER}_?([xyzt]+?){_ORDER}(?:(?!\w)|(?<!\w)|(?=(?:{fields})\b))")):
            self.refuse(f"a derivative is by x, y, z or t. Write it as in {PARTIAL}_x u, u_x or dx(u).")
        axes = prefix[3] * int(prefix[1] or prefix[2] or prefix[4] or prefix[5] or 1)
        return self.derivative(axes, self.acted_on(f"{PARTIAL}_{axes}"))

    def derivative(self, axes: str, operand: str) -> str:
        text = _inner(operand)
        field, before = self.split(text)
        # An equation that evolves in z has no field. Its reader tells it so, from the subscripts.
        is_field = field in self.names.fields or (not self.names.fields and field.isidentifier())
        if is_field and self.names.subscripts:
            return f"{field}_{before}{axes}"
        if "t" in axes:
            self.refuse(
                "a derivative in time applies only to a field, in model.equation. Write it out by the product rule, "
                "with u_t for the derivative of u."
            )
        for axis in axes:
            text = f"d{axis}({text})"
        return text

    def laplacian(self, operand: str, axes: tuple[str, ...], times: int) -> str:
        for _ in range(times):
            if self.names.subscripts and len(axes) == self.names.dimensions:
                operand = f"laplace({_inner(operand)})"
            elif len(operand) <= MAX_LENGTH:
                operand = f"({' + '.join(self.derivative(2 * axis, operand) for axis in axes)})"
        return operand

    def nabla(self, order: int, axes: tuple[str, ...]) -> str:
        symbol = NABLA + f"^{order}" * (order > 1)
        if order % 2 == 0:
            return self.laplacian(self.acted_on(symbol), axes, order // 2)
        if len(axes) > 1:
            self.refuse(
                f"{symbol} is a vector here, and formulas have none. Write its components: dx(a*dx(u)) + dy(a*dy(u)) "
                "for a divergence, or dx(u)*dx(v) + dy(u)*dy(v) for a scalar product."
            )
        self.take(r" ?\*")  # the dot of a divergence
        return self.derivative(order * "x", self.acted_on(symbol))

    def squared_gradient(self, name: str, axes: tuple[str, ...], in_bars: bool) -> str:
        components = (self.derivative(axis, name) for axis in axes)
        return f"({' + '.join(f'abs({component})^2' if in_bars else f'{component}^2' for component in components)})"

    def root(self) -> str:
        if not (operand := self.operand()):
            self.refuse("the root has nothing under it. Write sqrt(...).")
        if operand[0] != "(" and self.ahead(r"[\w(^]|\*pi"):
            self.refuse(f"it is not clear where the root ends. Write sqrt({operand})*..., or sqrt({operand}*...).")
        return f"sqrt({_inner(operand)})"


def plain_formula(text: str, names: Names) -> str:
    """The formula without a paper's notation. One that is plain already is returned as it is."""
    require_one_reading(text)
    rewriter = _Rewriter(with_underscores(text, names.declared), names)
    written = rewriter.stretch() + rewriter.text[rewriter.at :]
    if written.replace(" ", "").replace("**", "^") == plain_text(text).replace(" ", "").replace("**", "^"):
        return text
    return re.sub(r"\^\(([0-9]+)\)", r"^\1", written)
