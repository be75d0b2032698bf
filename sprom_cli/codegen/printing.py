"""From sympy to the text of generated code."""

from collections.abc import Sequence
from textwrap import indent
from typing import ClassVar

import sympy
from sympy import Expr, Symbol
from sympy.printing.numpy import NumPyPrinter

from sprom_cli.arrays import TINY, TINY_SINGLE
from sprom_cli.formulas.functions import Guarded, Real, Sinc
from sprom_cli.formulas.symbolic import features_in, symbol

_ERROR_FUNCTIONS = ("erf", "erfc", "erfcx")


class _Printer(NumPyPrinter):
    """Prints NumPy code that works on arrays."""

    places: ClassVar = {"elementary": "numpy", "sinc": "sinc.of_arrays"} | {
        name: f"FUNCTIONS[{name!r}]" for name in _ERROR_FUNCTIONS
    }

    def guarded(self, text: str) -> str:
        return f"(({text}) + {TINY})"

    def _print(self, expression: Expr, **settings: object) -> str:
        if not isinstance(expression, Real):
            return str(super()._print(expression, **settings))
        first, *others = map(self._print, expression.args)
        first = self.guarded(first) if expression.is_guarded else first
        return f"({expression.spelled.format(first, *others, **self.places)})"


class _KernelPrinter(_Printer):
    """Calls sprom's own sine, cosine and exponential, since those of the C library keep a loop from vectorising."""

    places: ClassVar = {
        "elementary": "elementary",
        "erf": "math.erf",
        "erfc": "math.erfc",
        "erfcx": "erfcx.of_number",
        "sinc": "sinc.of_number",
    }

    def _vectorised(self, call: Expr) -> str:
        return f"elementary.{call.func.__name__}({self._print(call.args[0])})"

    _print_sin = _print_cos = _print_exp = _vectorised


class _SinglePrinter(_KernelPrinter):
    """Makes every number a single, since one double would turn the whole expression into doubles."""

    def guarded(self, text: str) -> str:
        return f"(({text}) + numpy.float32({TINY_SINGLE}))"

    def _print(self, expression: Expr, **settings: object) -> str:
        if isinstance(expression, Sinc):
            return f"numpy.float32(sinc.of_number({self._print(expression.args[0])}, {expression.args[1]}))"
        if isinstance(expression, Expr) and expression.is_comparable:  # a real number whose value sympy knows
            return f"numpy.float32({float(expression)!r})"
        return super()._print(expression, **settings)

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:  # noqa: N802  (sympy's name)
        base, whole = self._print(power.base), 2 * power.exp
        if not whole.is_Integer:
            return f"({base})**({self._print(power.exp)})"
        return f"({base})**({power.exp})" if power.exp.is_Integer else f"numpy.sqrt({base})**({whole})"


class _TracedPrinter(_Printer):
    """Prints NumPy code that works on the vectors of kernels/simd/tracing.py."""

    places: ClassVar = {"elementary": "numpy"} | {name: f"tracing.{name}" for name in ("sinc", *_ERROR_FUNCTIONS)}

    def guarded(self, text: str) -> str:
        return f"tracing.guarded({text}, {TINY}, {TINY_SINGLE})"


Dialect = type[_Printer]
ARRAYS, KERNEL, SINGLE_KERNEL, TRACED = _Printer, _KernelPrinter, _SinglePrinter, _TracedPrinter


def _may_meet_zero(part: Expr) -> bool:
    """Whether `part` is infinite at a zero of the state. A finite formula then has a zero factor beside it."""
    if isinstance(part, sympy.log):
        return bool(features_in(part))
    if not (part.is_Pow and part.exp.is_negative and features_in(part.base)):
        return False
    return bool(not part.exp.is_Integer or part.base.is_nonnegative)


def _guarded(expression: Expr) -> Expr:
    return expression.replace(
        lambda part: _may_meet_zero(part) and not isinstance(part.args[0], Guarded),
        lambda part: part.func(Guarded(part.args[0]), *part.args[1:]),
    )


def code(expression: Expr, dialect: Dialect = ARRAYS) -> str:
    return str(dialect().doprint(_guarded(sympy.sympify(expression))))


def common_steps(expressions: Sequence[Expr], dialect: Dialect = KERNEL) -> tuple[list[str], list[str]]:
    """Lines that compute shared subexpressions, and the code of each expression after them."""
    shared, results = sympy.cse(list(map(_guarded, expressions)), sympy.numbered_symbols("t", real=True))
    lines = [f"{name} = {code(value, dialect)}" for name, value in shared]
    return lines, [code(result, dialect) for result in results]


def body(lines: Sequence[str], depth: int) -> str:
    return indent("\n".join(lines), "    " * depth)


def loop(header: str, lines: Sequence[str]) -> list[str]:
    return [header, *(f"    {line}" for line in lines)]


def flat_shift(offset: Sequence[int]) -> str:
    """What to add to an index of a flattened grid."""
    return "".join(f" + {step} * strides[{axis}]" for axis, step in enumerate(offset) if step)


class Tables:
    """Subexpressions that are tabulated once instead of recomputed: those whose symbols all start with `initials`."""

    def __init__(self, initials: str = "x", prefix: str = "f") -> None:
        self.initials, self._prefix = set(initials), prefix
        self.symbols: dict[Expr, Symbol] = {}

    def hoist(self, expression: Expr) -> Expr:
        if self._is_table(expression):
            return self.symbols.setdefault(expression, symbol(f"{self._prefix}{len(self.symbols)}"))
        if not any(free.name[0] in self.initials for free in expression.free_symbols):
            return expression
        arguments = list(expression.args)
        if (expression.is_Add or expression.is_Mul) and (fixed := [a for a in arguments if self._is_table(a)]):
            arguments = [expression.func(*fixed), *(a for a in arguments if a not in fixed)]
        return expression.func(*map(self.hoist, arguments))

    def _is_table(self, expression: Expr) -> bool:
        return set() < {free.name[0] for free in expression.free_symbols} <= self.initials
