"""XMDS2 scripts. One process solves all samples in turn, so that starting it and planning its transforms is free."""

import os
import re
import shlex
import subprocess

import numpy as np

from tests.benchmarks.peers.equations import Schroedinger, Semilinear, Wave

_SCRIPT = """<?xml version="1.0" encoding="UTF-8"?>
<simulation xmds-version="2">
  <name>peer</name>
  <features>
    <auto_vectorise/>
    <fftw plan="measure"/>
    <globals><![CDATA[
      #include <chrono>
      const double effort = atof(getenv("EFFORT"));
      real {parameters};
      FILE *table = fopen("table.bin", "rb"), *states = fopen("states.bin", "wb");
      std::chrono::steady_clock::time_point began;
      bool has_begun = false;
    ]]></globals>
  </features>
  <geometry>
    <propagation_dimension>t</propagation_dimension>
    <transverse_dimensions>{dimensions}</transverse_dimensions>
  </geometry>
  {vectors}
  <sequence>
    <sequence cycles="100000000">
      <filter><![CDATA[
        if (!has_begun) began = std::chrono::steady_clock::now();
        has_begun = true;
        real *wanted[] = {{{addresses}}};
        for (real *own : wanted)
          if (fread(own, sizeof(real), 1, table) != 1) {{
            printf("\\n%g\\n", std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
            fclose(states);
            exit(0);
          }}
      ]]></filter>
      <filter><dependencies basis="{basis}">{names}</dependencies><![CDATA[{start}]]></filter>
      <integrate algorithm="{algorithm}" interval="{end}" {stepping}>
        <operators>{operators}</operators>
      </integrate>
      <filter><dependencies basis="{basis}">state</dependencies><![CDATA[
        real parts[] = {{{parts}}};
        fwrite(parts, sizeof(real), 2, states);
      ]]></filter>
    </sequence>
  </sequence>
  <output format="binary"/>
</simulation>
"""
_STEPS, _TOLERANCE = "777777", "7.77e-07"
"""A script takes these only as numbers. They are replaced in the C++ source, so that one program serves a search."""


def _vector(name, kind, components, basis):
    zeros = "".join(f"{component} = 0;" for component in components.split())
    return (
        f'<vector name="{name}" type="{kind}" dimensions="{basis}"><components>{components}</components>'
        f"<initialisation><![CDATA[{zeros}]]></initialisation></vector>"
    )


def _operator(kind, formula, constant=""):
    return (
        f'<operator kind="{kind}" type="{"imaginary" if kind == "ip" else "real"}" {constant}>'
        f"<operator_names>L</operator_names><![CDATA[L = {formula};]]></operator>"
    )


def _rates(code):
    return f"<integration_vectors>state</integration_vectors><![CDATA[\n{code}\n]]>"


def _continuous(equation):
    return "".join(
        f'<dimension name="{name}" lattice="{points}" domain="({left!r}, {right!r})"/>'
        for name, (points, left, right) in zip(equation.names, equation.axes, strict=True)
    )


def _schroedinger(equation):
    """In the interaction picture."""
    basis, trap = " ".join(equation.names), bool(equation.trap)
    rate = f"real density = mod2(u); du_dt = L[u] - i*({'trap + ' * trap}{equation.potential})*u;"
    return {
        "dimensions": _continuous(equation),
        "vectors": _vector("state", "complex", "u", basis) + _vector("profile", "real", "trap", basis) * trap,
        "names": "state" + " profile" * trap,
        "basis": basis,
        "start": f"u = {equation.initial};" + f"trap = {equation.trap};" * trap,
        "operators": _operator("ip", f"-i*({equation.symbol})")
        + "<dependencies>profile</dependencies>" * trap
        + _rates(rate),
        "parts": "u.Re(), u.Im()",
    }


def _semilinear(equation):
    """In the interaction picture. What depends on the place alone is tabulated."""
    basis, tables = " ".join(equation.names), re.findall(r"depth/cosh\S+|0.02\*pow\(.*, 2\)", equation.rate)
    rate, names = equation.rate, [f"table{number}" for number in range(len(tables))]
    for name, table in zip(names, tables, strict=True):
        rate = rate.replace(table, name)
    operator = (
        '<operator kind="{}" type="complex" {}><operator_names>{}</operator_names><![CDATA[{} = {};]]></operator>'
    )
    operators, code = operator.format("ip", "", "L", "L", equation.symbol), "real density = mod2(u);"
    if equation.filter:
        operators += operator.format("ex", 'constant="yes"', "F", "F", equation.filter)
        code += f" complex result = F[{equation.source.replace('density', 'mod2(u)')}]; real filtered = result.Re();"
    return {
        "dimensions": _continuous(equation),
        "vectors": _vector("state", "complex", "u", basis)
        + _vector("profile", "real", " ".join(names), basis) * bool(names),
        "names": "state" + " profile" * bool(names),
        "basis": basis,
        "start": f"u = {equation.initial};"
        + "".join(f"{name} = {table};" for name, table in zip(names, tables, strict=True)),
        "operators": operators
        + "<dependencies>profile</dependencies>" * bool(names)
        + _rates(f"{code} du_dt = L[u] + {rate};"),
        "parts": "u.Re(), u.Im()",
    }


def _spectral_wave(equation):
    """XMDS2 transforms complex fields only, so q and p are the parts of one."""
    force = f"{equation.stiffness}*bend.Re() + {equation.force}"
    rate = f"real q = u.Re(); complex bend = L[u]; du_dt = complex(u.Im(), {force});"
    return {
        "dimensions": _continuous(equation),
        "vectors": _vector("state", "complex", "u", "x"),
        "names": "state",
        "basis": "x",
        "start": f"u = {equation.initial};",
        "operators": _operator("ex", "-kx*kx", 'constant="yes"') + _rates(rate),
        "parts": "u.Re(), u.Im()",
    }


def _wave(equation):
    """Differences need axes of whole numbers, on which a script can read the neighbours."""
    if equation.spectral:
        return _spectral_wave(equation)
    axes = list(zip("jl", equation.names, equation.axes, equation.spacings, strict=False))
    basis = " ".join(index for index, *_ in axes)
    places = "".join(f"real {name} = {left} + {index}*{spacing!r};" for index, name, (_, left, _), spacing in axes)
    laplacian = " + ".join(
        f"(q({j} => ({j} + 1) % {points}) + q({j} => ({j} + {points - 1}) % {points}) - 2.0*q)*{spacing**-2!r}"
        for j, _, (points, _, _), spacing in axes
    )
    return {
        "dimensions": "".join(
            f'<dimension name="{index}" type="integer" lattice="{points}" domain="(0, {points - 1})"/>'
            for index, _, (points, _, _), _ in axes
        ),
        "vectors": _vector("state", "real", "q p", basis),
        "names": "state",
        "basis": basis,
        "start": f"{places} q = {equation.initial}; p = 0;",
        "operators": _rates(f"dq_dt = p; dp_dt = {equation.stiffness}*({laplacian}) + {equation.force};"),
        "parts": "q, p",
    }


class Xmds:
    """The effort of RK4 is its steps. That of an adaptive method is the fourth root of one over its tolerance."""

    cores, order = 1, 4

    def __init__(self, equation, algorithm, folder):
        self.name, self._equation, self._algorithm, self._folder = f"XMDS2, {algorithm}", equation, algorithm, folder
        self._is_compiled = False

    def _call(self, *command, **environment):
        settings = {"cwd": self._folder, "env": os.environ | environment, "capture_output": True, "text": True}
        done = subprocess.run(command, check=False, **settings)
        assert not done.returncode, done.stdout + done.stderr
        return done.stdout

    def _compile(self, names):
        equation = self._equation
        script = _SCRIPT.format(
            parameters=", ".join(names),
            addresses=", ".join(f"&{name}" for name in names),
            algorithm=self._algorithm,
            end=equation.end,
            stepping=f'tolerance="{_TOLERANCE}"' if self._algorithm.startswith("A") else f'steps="{_STEPS}"',
            **{Schroedinger: _schroedinger, Wave: _wave, Semilinear: _semilinear}[type(equation)](equation),
        )
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._algorithm == "RK4":  # with equal steps, the phases of the linear part are tabulated too
            script = script.replace('kind="ip"', 'kind="ip" constant="yes"')
        # The C++ library has functions of these names.
        (self._folder / "peer.xmds").write_text(re.sub(r"\b(beta|gamma)\b", r"own_\1", script))
        printed = self._call("xmds2", "--verbose", "peer.xmds").splitlines()
        source = self._folder / "peer.cc"
        code = source.read_text().replace(_STEPS, "long(effort)").replace(_TOLERANCE, "pow(effort, -4)")
        # XMDS2 tabulates an operator once in a run, but each sample has its own.
        tabulating = "".join(re.findall(r"^void (_segment4_\w+_calculate_operator0_field\(\);)", code, re.MULTILINE))
        source.write_text(code.replace("void _segment4()\n{", "void _segment4()\n{" + tabulating))
        for command in (line for line in printed if re.match(r"\S*\+\+ .*peer\.cc", line)):  # XMDS2's own
            self._call(*shlex.split(command))
        self._is_compiled = True

    def run(self, parameters, effort):
        """The last states, and the seconds without compiling and planning."""
        if not self._is_compiled:
            self._compile(list(parameters))
        (table := np.column_stack(list(parameters.values()))).tofile(self._folder / "table.bin")
        seconds = float(self._call("./peer", EFFORT=str(effort)).split()[-1])
        return np.fromfile(self._folder / "states.bin", complex).reshape(len(table), -1), seconds

    def tune(self, parameters, effort):
        """FFTW has done that."""
