"""sprom against XMDS2 and JAX. Each peer takes the least effort that meets the tolerance at the end, with hindsight."""

import importlib.util
import math
import shutil
import subprocess
import sys
from typing import NamedTuple

import numpy as np

import sprom_cli
from tests.benchmarks import plain
from tests.benchmarks.against_plain import Baseline
from tests.benchmarks.peers.equations import Semilinear, equation_of
from tests.benchmarks.peers.xmds import Xmds

_TIMED_SECONDS, _CLOSE, _MOST_TRIALS = 1.0, 1.06, 12
_NEAR = 10
"""If more effort raises an error that is within so many tolerances, rounding has taken over."""
_LEAST_EFFORT = 2
"""At an effort of one, an adaptive method has a tolerance of one, and XMDS2 may never end."""
_OUT_OF_THE_RACE = 2.0
"""A method is not tried with an effort at which it takes so many times as long as the peer's first method."""
_FULL = ("solitons", "travelling_soliton", "beams", "oscillons", "breathers", "lumps")


class Entry(NamedTuple):
    peer: object
    effort: int
    baseline: Baseline

    def seconds(self):
        """For all samples on two cores, scaled from about a second's worth. A peer on one core counts as two such."""
        plan, count = self.baseline.plan, 16
        while True:
            seconds = self.peer.run({name: own[:count] for name, own in plan.parameters.items()}, self.effort)[1]
            if seconds > _TIMED_SECONDS or count == plan.count:
                return seconds * plan.count / count * self.peer.cores / 2
            count = min(plan.count, 16 * math.ceil(count * min(8, 1.3 * _TIMED_SECONDS / seconds) / 16))

    def __str__(self):
        return self.peer.name.partition(", ")[2] + f", {self.effort:,} steps" * ("ARK" not in self.peer.name)


def _seconds_of_two(peer, baseline, effort):
    return peer.run({name: own[:2] for name, own in baseline.plan.parameters.items()}, effort)[1]


def _least_effort(peer, baseline, effort, most_seconds):
    """None if no effort will do, as when single precision is not enough, or two samples take over `most_seconds`."""
    while _seconds_of_two(peer, baseline, effort) > most_seconds:
        if (effort := effort - max(1, effort // 4)) < _LEAST_EFFORT:
            return None
    parameters = {name: own[baseline.validated] for name, own in baseline.plan.parameters.items()}
    too_little, enough, before = _LEAST_EFFORT - 1, math.inf, math.inf
    for _ in range(_MOST_TRIALS):
        excess = baseline.error(peer.run(parameters, effort)[0]) / baseline.plan.config.solver.tolerance
        too_little, enough = (too_little, effort) if excess <= 1 else (effort, enough)
        only_rounding = before < min(excess, _NEAR) and enough == math.inf
        if only_rounding or enough <= max(too_little + 1, _CLOSE * too_little) or _CLOSE**-peer.order <= excess <= 1:
            break
        before = excess
        guess = math.ceil(1.02 * effort * np.clip(np.nan_to_num(excess, nan=1e9) ** (1 / peer.order), 0.4, 2.5))
        effort = guess if too_little < guess < enough else (too_little + min(enough, 3 * effort)) // 2
        if enough == math.inf and _seconds_of_two(peer, baseline, too_little) > most_seconds:
            break
    return None if enough == math.inf else enough


def fastest_of_each(baseline, scratch):
    """The fastest entry of XMDS2 and of JAX, if it is installed and can meet the tolerance."""
    equation, first, peers = equation_of(baseline), baseline.steps, {}
    if shutil.which("xmds2"):
        efforts = {"RK4": first // 2, "ARK45": 12, "ARK89": 8}
        if isinstance(equation, Semilinear):  # the adaptive methods have lost on every other problem
            efforts = {"RK4": first}
        peers["XMDS2"] = [(Xmds(equation, name, scratch / name), effort) for name, effort in efforts.items()]
    if importlib.util.find_spec("jax"):
        from tests.benchmarks.peers.jax_loop import JaxLoop

        peers["JAX"] = [
            (JaxLoop(equation, 2), first * 9 // 10),
            (JaxLoop(equation, 4), max(2, first // (5 if isinstance(equation, Semilinear) else 40))),
        ]
    found = {}
    for name, own in peers.items():
        entries, most_seconds = [], math.inf
        for peer, guess in own:
            if effort := _least_effort(peer, baseline, guess, most_seconds):
                entries.append(Entry(peer, effort, baseline))
                if name == "XMDS2":  # its adaptive methods can take 30 times as long, and their search many minutes
                    most_seconds = min(most_seconds, _OUT_OF_THE_RACE * _seconds_of_two(peer, baseline, effort))
        for entry in entries:
            entry.peer.tune(baseline.plan.parameters, entry.effort)
        seconds = [entry.seconds() for entry in entries]
        print(
            baseline.name,
            name,
            *(f"[{one}: {own:.3g} s]" for one, own in zip(entries, seconds, strict=True)),
            file=sys.stderr,
        )
        found |= {name: entries[np.argmin(seconds)]} if entries else {}
    return found


def full_model(scratch, _):
    """The solver's time with calibration, for 4,096 samples at 1e-3. Each is the median of three turns."""
    yield ["problem", "sprom's FOM", "true E(T)", "s", "XMDS2", "s", "ratio", "JAX", "s", "ratio"]
    for name in _FULL:
        baseline = Baseline(name, ("sampling.count=4096", "solver.tolerance=1e-3"))
        entries, ours, theirs = fastest_of_each(baseline, scratch), [], []
        for _ in range(3):
            theirs.append([entry.seconds() for entry in entries.values()])
            sets = (f"--set={setting}" for setting in ("solver.kind=fom", *baseline.overrides))
            command = [sys.executable, "-m", "sprom_cli", "run", plain.PROBLEMS / f"{name}.yaml", *sets]
            subprocess.run(
                [*command, "--threads=2", "--force", f"--out={scratch}/run"], check=True, capture_output=True
            )
            result = sprom_cli.load(scratch / "run")
            ours.append(result.attributes["wall_time"])
        how = result.choices.partition("with ")[2].partition(":")[0]
        row = [name, how, f"{baseline.error(result.state(samples=baseline.validated)):.1e}", f"{np.median(ours):.3g}"]
        times = dict(zip(entries, np.median(theirs, axis=0), strict=True))
        for peer in ("XMDS2", "JAX"):
            row += (
                [str(entries[peer]), f"{times[peer]:.3g}", f"{times[peer] / np.median(ours):.2g}"]
                if peer in times
                else ["-", "", ""]
            )
        yield row
