"""Functions for which sympy's own would not do: they would be rewritten, or differentiated as complex ones."""

import sympy
from sympy import Expr, S


class Real(sympy.Function):
    """Its arguments are real wherever the energy is, though sympy cannot always tell: ``q^a``, ``q/p``.

    `spelled` is the call in generated code, and `shown` its name in a formula.
    """

    spelled: str
    shown: str
    is_guarded = False
    """Whether `arrays.TINY` is added to its first argument."""
    is_real = True

    def fdiff(self, argindex: int = 1) -> Expr:
        return S.Zero

    def _sympystr(self, printer: sympy.StrPrinter) -> str:
        return f"{self.shown}({', '.join(map(printer.doprint, self.args))})"


class Guarded(Real):
    """The argument of a logarithm or of a negative power, once no more derivatives are taken."""

    spelled, shown, is_guarded = "{}", "", True


class Sign(Real):
    spelled, shown = "numpy.sign({})", "sign"


class Floor(Real):
    spelled, shown = "numpy.floor({})", "floor"


class Angle(Real):
    """sympy would turn ``cos(atan2(y, x))`` into ``x/r``, which has no value at the origin."""

    spelled, shown = "numpy.arctan2({}, {})", "atan2"

    def fdiff(self, argindex: int = 1) -> Expr:
        y, x = self.args
        return (x if argindex == 1 else -y) / (x**2 + y**2)


class Magnitude(Real):
    spelled, shown = "numpy.abs({})", "abs"

    def fdiff(self, argindex: int = 1) -> Expr:
        return Sign(self.args[0])


class Larger(Real):
    spelled, shown = "numpy.maximum({}, {})", "max"

    def fdiff(self, argindex: int = 1) -> Expr:
        return (1 + Sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class Exponential(Real):
    """sympy would take the number out of ``exp(1000 - 20 x)``, and both factors would overflow."""

    spelled, shown = "{elementary}.exp({})", "exp"

    def fdiff(self, argindex: int = 1) -> Expr:
        return self


class Power(Real):
    """With an exponent that is no number. sympy's derivative divides by the base, which may be zero."""

    spelled, shown, is_guarded = "{}**({})", "power", True

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sympy.log(base)

    def _sympystr(self, printer: sympy.StrPrinter) -> str:
        return str(printer.doprint(sympy.Pow(*self.args, evaluate=False)))


class Erf(Real):
    spelled, shown = "{erf}({})", "erf"

    def fdiff(self, argindex: int = 1) -> Expr:
        return 2 / sympy.sqrt(sympy.pi) * Exponential(-(self.args[0] ** 2))


class Sinc(Real):
    """The derivative of ``sin(x) / x`` whose order is the second argument."""

    spelled, shown = "{sinc}({}, {})", "sinc"

    def fdiff(self, argindex: int = 1) -> Expr:
        return Sinc(self.args[0], self.args[1] + 1)

    def _sympystr(self, printer: sympy.StrPrinter) -> str:
        primes = "'" * int(self.args[1])
        return f"sinc{primes}({printer.doprint(self.args[0])})"


class Erfc(Real):
    spelled, shown = "{erfc}({})", "erfc"

    def fdiff(self, argindex: int = 1) -> Expr:
        return -Erf(self.args[0]).fdiff()


class Erfcx(Real):
    spelled, shown = "{erfcx}({})", "erfcx"

    def fdiff(self, argindex: int = 1) -> Expr:
        return 2 * self.args[0] * self - 2 / sympy.sqrt(sympy.pi)
