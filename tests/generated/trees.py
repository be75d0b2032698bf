"""Seeded equations whose terms are random formula trees, on every kind of grid."""

import numpy as np

_KINDS = (["complex"], ["complex"], ["real"], ["real"], ["wave"], ["wave"], ["real", "real"], ["complex", "wave"])
_SMOOTH = ("sin({})", "cos({})", "tanh({})", "exp({}/3)", "atan({})", "sech({})", "erf({})", "sinh({}/2)", "sinc({})")
_OF_REAL = (*_SMOOTH, "abs({})", "max({}, 0.2)", "log(1 + ({})^2)", "sqrt(2 + ({})^2)", "atan2({}, 2)", "abs({})^a")


class RandomEquation:
    """Half of its terms are free trees. The others are shaped like those with an H, so that they get rewritten."""

    def __init__(self, seed):
        self.random = np.random.default_rng([seed, 2718])
        self.axes = self.pick(["x"] * 6 + ["xy"] * 3 + ["xyz"])
        self.boundary = self.pick(["periodic", "dirichlet", "neumann"])
        self.is_lattice = self.random.random() < 0.25
        self.is_spectral = not self.is_lattice and self.random.random() < 0.5
        self.kinds = dict(zip("uv", self.pick(_KINDS), strict=False))
        self.is_isolated = self.boundary == "periodic" and self.random.random() < 0.2
        self.equations = [self._equation(name, kind) for name, kind in self.kinds.items()]

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def _coefficient(self):
        axis = self.pick(self.axes)
        uniform = ["a", "b", "0.7", "1.5", "a*b", "(1 + a)", "cos(t)"]
        varying = [f"cos({axis})", f"exp(-{axis}^2/4)", f"(2 + sin({axis} + a))", f"{axis}/3", f"tanh({axis} - b*t)"]
        rough = [f"(1 + step({axis} - 0.4))", f"abs({axis})", f"d{axis}(a*tanh({axis}))", f"sin({axis})/{axis}"]
        return self.pick(self.pick([uniform, uniform, varying, varying, rough]))

    def _field(self, is_real):
        name = self.pick(list(self.kinds))
        subscripts = "".join(self.pick(self.axes) for _ in range(self.pick([0, 0, 0, 1, 1, 2])))
        subscripts += "t" * (self.kinds[name] == "wave" and self.random.random() < 0.2)
        text = f"{name}_{subscripts}".removesuffix("_")
        if self.kinds[name] != "complex":
            return text
        return self.pick(["re({})", "im({})", "abs({})^2"] if is_real else ["{}", "{}", "conj({})"]).format(text)

    def _non_local(self, argument, is_real):
        axis = self.pick(self.axes)
        symbols = [f"1/(1 + k{axis}^2)", f"abs(k{axis})", f"exp(-a*k{axis}^2)", f"b - a*k{axis}^2", f"1/k{axis}^2"]
        if self.boundary == "periodic":
            symbols += [f"I*sign(k{axis})", f"1/(2 + I*k{axis})"] + [f"k{axis}^3/9"] * (not is_real)
        kernels = [f"exp(-{axis}^2)", f"a/(1 + ({axis} - 1)^2)", f"{axis}*exp(-b*{axis}^2)"]
        return self.pick(
            [f"fourier({self.pick(symbols)}, {argument})"] * 2
            + [f"convolve({self.pick(kernels)}, {argument})/6^{len(self.axes) - 1}"]
            + [f"integral({argument})/6^{len(self.axes)}"]
        )

    def _tree(self, depth, is_real):
        if not depth or self.random.random() < 0.15:
            return self._field(is_real) if self.random.random() < 0.8 else self._coefficient()

        def branch(real=is_real):
            return self._tree(depth - 1, real)

        return self.pick(
            [
                lambda: f"{branch()}*{branch()}",
                lambda: f"{self._coefficient()}*{branch()}",
                lambda: f"({branch()} {self.pick('+-')} {branch()})",
                lambda: f"({branch()})^{self.pick([2, 3])}",
                lambda: f"{branch()}/(1 + ({branch(True)})^2)",
                lambda: self.pick(_OF_REAL).format(branch(True)),
                lambda: f"d{self.pick(self.axes)}({branch()})",
                lambda: f"{self.pick(['laplace', f'd{self.pick(self.axes)}'])}({branch()})",
                lambda: self._non_local(branch(), is_real),
            ]
        )()

    def _conservative(self, name, kind):
        x, y, c = self.pick(self.axes), self.pick(self.axes), self._coefficient()
        size = f"abs({name})^2" if kind == "complex" else name
        potential = self.pick([size, self.pick(_SMOOTH).format(size), self._non_local(size, True), f"({size})^2"])
        anywhere = [f"d{x}({c}*{name}_{x})", f"{c}*{name}_{x}{y}", f"{c}*{potential}*{name}", f"{c}*{potential}"]
        by_kind = {
            "complex": [
                f"I*{c}*{name}_{x}",
                f"I*(2*cos({x})*{name}_{x} + d{x}(cos({x}))*{name})",
                f"I*{size}*{name}_{x}",
                f"{name}*laplace({size})",
            ],
            "wave": [f"{name}_{x}{x}*{name}_{x}^{self.pick([1, 2])}", f"d{x}({name}_{x} + a*{name}_{x}^3)", c],
            "real": [f"{name}^{self.pick([1, 2])}*{name}_x", f"dx({c}*{potential})", f"dx({name}^2 + {c})"],
        }
        return self.pick([*anywhere, *by_kind[kind] * 2, self._non_local(self.pick([name, f"{name}_{x}"]), True)])

    def _equation(self, name, kind):
        leading = {
            "complex": [f"-laplace({name})/2"],
            "wave": [f"laplace({name})", f"laplace({name}) - laplace(laplace({name}))/9"],
            "real": [f"-laplace(laplace({name}))/9"] + [f"-{name}_xxx"] * 2 * (self.boundary == "periodic"),
        }
        terms = [self.pick(leading[kind])]
        for _ in range(self.random.integers(1, 4)):
            is_free = self.random.random() < 0.5
            terms.append(self._tree(3, kind != "complex") if is_free else self._conservative(name, kind))
        factor = self.pick(["", "", "", "a*", f"(2 + cos({self.axes[0]}))*"])
        left = {"complex": self.pick(["I*{}_t"] * 4 + ["(I - b/9)*{}_t"]), "real": "{}_t", "wave": "{}_tt"}[kind]
        return f"{factor}{left.format(name)} = {' + '.join(terms)}"

    @property
    def config(self):
        points = {1: [self.pick([24, 32, 45])], 2: [12, 16], 3: [8, 6, 10]}[len(self.axes)]
        bump = f"exp(-({' + '.join(f'({axis} - 0.3)^2' for axis in self.axes)}))"
        grid = {"points": points, "domain": [["-pi", "pi"]] * len(points), "boundary": self.boundary}
        grid |= {"derivatives": "spectral"} if self.is_spectral else {}
        grid |= {key: True for key, holds in (("lattice", self.is_lattice), ("isolated", self.is_isolated)) if holds}
        initial = {name: bump + "*exp(I*x)" * (kind == "complex") for name, kind in self.kinds.items()}
        return {
            "model": {"kind": "custom", "equation": self.equations, "initial": initial},
            "grid": grid,
            "parameters": {"a": [0.6, 1.3], "b": 0.8},
            "time": {"end": 1.0, "steps": 10},
            "solver": {"kind": "fom", "scheme": "rk4"},
        }
