"""Takes out of generated functions whatever does not depend on the state, so that NumPy can tabulate it in doubles."""

from collections.abc import Sequence

import sympy
from sympy import Expr, Symbol

from sprom_cli.codegen.conversion import time_symbol
from sprom_cli.codegen.printing import Tables, code
from sprom_cli.formulas.symbolic import symbol
from sprom_cli.space.grid import Setting


class Hoisting:
    """Profiles depend on the place, and coefficients do not. Only coefficients depend on the time."""

    def __init__(self, parameters: Sequence[str], setting: Setting):
        self._time, self._constants = time_symbol(parameters, setting), setting.constants(parameters)
        self._coordinates, self._parameters = setting.coordinates, self._constants[: len(parameters)]
        self._fixed, self._coefficients = Tables("xc"), Tables("cn", "k")

    @property
    def profiles(self) -> dict[Expr, Symbol]:
        parameters = set(map(symbol, self._parameters))
        return {table: name for table, name in self._fixed.symbols.items() if not table.free_symbols <= parameters}

    @property
    def coefficients(self) -> dict[Expr, Symbol]:
        return self._coefficients.symbols

    def hoisted(self, expression: Expr) -> Expr:
        expression = self._fixed.hoist(sympy.factor_terms(expression.xreplace({self._time: symbol("now")})))
        uniform = {name: table for table, name in self._fixed.symbols.items() if table not in self.profiles}
        return self._coefficients.hoist(expression.xreplace(uniform))

    @property
    def profiles_code(self) -> str:
        """A function of the coordinates, the shared data, the parameters and each sample's own data."""
        return f"lambda {', '.join([*self._coordinates, *self._constants])}: [{', '.join(map(code, self.profiles))}]"

    def code_of_parameters(self, expressions: Sequence[Expr]) -> str:
        return f"lambda {', '.join(self._parameters)}: [{', '.join(map(code, expressions))}]"

    @property
    def coefficients_code(self) -> str:
        return self.code_of_parameters([table.xreplace({symbol("now"): self._time}) for table in self.coefficients])
