"""The instructions that act at each point by itself. Most evaluate a function from codegen/pointwise.py.

Such a function takes the features at a point, then its profiles there, and then the stage's coefficients. Each
instruction's operands begin with ``(points, features, profiles, coefficients)``.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from sprom_cli.kernels.instructions import Frame, Index, Instruction, Line
from sprom_cli.kernels.simd.tracing import Operand, Traced
from sprom_cli.kernels.simd.vectors import constant

Evaluator = Callable[[Sequence[Traced]], list[Traced]]


class PointFunction(NamedTuple):
    """A generated `function`, with the numbers of its arguments and results."""

    function: Callable[..., list[Operand]]
    features: int
    profiles: int
    coefficients: int
    results: int

    def instruction(self, trace: Callable[["PointFunction", Frame], None]) -> Instruction:
        name = f"{trace.__name__}_{self.function.__module__}_{self.function.__name__}"
        return Instruction(name, partial(trace, self))


@contextmanager
def _at_each_point(
    function: PointFunction, frame: Frame, more_lines: int = 0
) -> Iterator[tuple[Index, list[Line], Evaluator]]:
    """Yields the point, the lines of the features followed by `more_lines`, and the function of the features."""
    points, lines = frame.integer(), [frame.line() for _ in range(function.features)]
    profiles = [frame.line() for _ in range(function.profiles)]
    coefficients = [frame.coefficient() for _ in range(function.coefficients)]
    lines += [frame.line() for _ in range(more_lines)]
    with frame.loop(points) as point:
        others = [*(profile[point] for profile in profiles), *coefficients]
        yield point, lines, lambda features: list(map(frame.time.lifted, function.function(*features, *others)))


def rotate_phases(frequencies: PointFunction, frame: Frame) -> None:
    """The features are q and p of each field. The function gives the frequency at which each field rotates."""
    with _at_each_point(frequencies, frame) as (point, lines, evaluate):
        parts = [line[point] for line in lines]
        for field, frequency in enumerate(evaluate(parts)):
            (cosine, sine), (q, p) = (frame.time * frequency).cos_and_sin(), parts[2 * field : 2 * field + 2]
            lines[2 * field][point], lines[2 * field + 1][point] = cosine * q + sine * p, cosine * p - sine * q


def runge_kutta_at_points(rates: PointFunction, frame: Frame) -> None:
    """One classical Runge-Kutta step at each point. The function gives the rate of change of each feature."""
    with _at_each_point(rates, frame) as (point, lines, evaluate):
        start = [line[point] for line in lines]
        total = slopes = evaluate(start)
        for share, weight in ((0.5, 2), (0.5, 2), (1.0, 1)):
            slopes = evaluate([part + share * frame.time * slope for part, slope in zip(start, slopes, strict=True)])
            total = [part + weight * slope for part, slope in zip(total, slopes, strict=True)]
        for line, part, change in zip(lines, start, total, strict=True):
            line[point] = part + frame.time / 6 * change


def add_rates(rates: PointFunction, frame: Frame) -> None:
    """A base and a target follow for each result: ``target = base + time result``."""
    with _at_each_point(rates, frame, 2 * rates.results) as (point, lines, evaluate):
        features, others = lines[: rates.features], lines[rates.features :]
        for rate, base, target in zip(
            evaluate([line[point] for line in features]), others[::2], others[1::2], strict=True
        ):
            target[point] = base[point] + frame.time * rate


def evaluate_at_points(function: PointFunction, frame: Frame) -> None:
    """A target follows for each result."""
    with _at_each_point(function, frame, function.results) as (point, lines, evaluate):
        results = evaluate([line[point] for line in lines[: function.features]])
        for result, target in zip(results, lines[function.features :], strict=True):
            target[point] = result


def _after_stage(frame: Frame) -> None:
    count, (start, change, total, target) = frame.integer(), (frame.line() for _ in range(4))
    factors = frame.line(shared=True)
    kept, weight, of_change, of_total = (factors[number] for number in range(4))
    with frame.loop(count) as place:
        increment = change[place]
        total[place] = summed = kept * total[place] + weight * increment
        target[place] = start[place] + (of_change * increment + of_total * summed)


AFTER_STAGE = Instruction("after_stage", _after_stage)
"""``(count, start, change, total, target, factors)``: what follows a stage of a Runge-Kutta step.

With the factors a to d, it sets ``total = a total + b change``, and then ``target = start + c change + d total``.
"""


def _mass(restores: bool, frame: Frame) -> None:
    code, count, parts, kept = frame.code, frame.integer(), frame.line(), frame.line()
    wide = ir.VectorType(ir.DoubleType(), frame.time.value.type.count)
    total = cgutils.alloca_once_value(code, constant(wide, 0.0))
    with frame.loop(count) as point:
        q, p = parts[point * 2], parts[point * 2 + 1]
        code.store(code.fadd(code.load(total), code.fpext((q * q + p * p).value, wide)), total)
    mass = frame.spread(code.fptrunc(code.load(total), frame.time.value.type))
    if not restores:
        kept[0] = mass
        return
    excess = mass.where(">", 0, (mass - kept[0]) / (2 * mass), 0)
    with frame.loop(count * 2) as place:
        parts[place] = parts[place] - excess * parts[place]


NOTE_MASS = Instruction("note_mass", partial(_mass, False))
RESTORE_MASS = Instruction("restore_mass", partial(_mass, True))
"""``(points, field, mass)``: stores the sum of a field's squares, and scales the field to have that sum again."""
