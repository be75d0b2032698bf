"""Whether the paper's claims hold for the results at hand."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from sprom_cli.report.paper import BY_CONFIG
from sprom_cli.store.result import Result


def _final_error(result: Result) -> float:
    return float(result.series["error"][-1])


def _error_growth(result: Result) -> float:
    return _final_error(result) - float(result.series["error"][0])


@dataclass(frozen=True)
class Comparison:
    names: tuple[str, str]
    values: tuple[float, float]
    holds: bool


@dataclass(frozen=True)
class Claim:
    """It holds for a pair of runs if the first's `measure` is below `factor` times the second's."""

    title: str
    criterion: str
    measure: Callable[[Result], float]
    factor: float
    pairs: tuple[tuple[str, str], ...]

    def compare(self, results: Mapping[str, Result]) -> list[Comparison]:
        found = []
        for first, second in self.pairs:
            if first in results and second in results:
                values = self.measure(results[first]), self.measure(results[second])
                names = f"Test {BY_CONFIG[first].test}: {BY_CONFIG[first].label}", BY_CONFIG[second].label
                found.append(Comparison(names, values, values[0] < self.factor * values[1]))
        return found


def verdict(comparisons: Sequence[Comparison]) -> str:
    held = sum(comparison.holds for comparison in comparisons)
    if not comparisons:
        return "not tested: it needs runs at full size"
    word = "holds" if held == len(comparisons) else "holds in part" if held else "does not hold"
    return f"{word} ({held} of {len(comparisons)} comparisons)"


CLAIMS = (
    Claim(
        "r beats theta",
        "E(T) with r is below E(T) with theta",
        _final_error,
        1.0,
        (
            ("localized_ra", "localized_ra_theta"),
            ("nonlocalized_rom_ra", "nonlocalized_rom_ra_theta"),
            ("nonlocalized_ra_6", "nonlocalized_ra_theta_6"),
            ("nonlocalized_ra_8", "nonlocalized_ra_theta_8"),
        ),
    ),
    Claim(
        "Adaptivity slows the error's growth",
        "E(T) - E(0) is smaller with rank adaptivity than without",
        _error_growth,
        1.0,
        (
            ("localized_rom_ra", "localized_rom"),
            ("localized_ra", "localized_nra"),
            ("localized_rom_ra_40", "localized_rom_40"),
            ("localized_ra_40", "localized_nra_40"),
            ("nonlocalized_rom_ra", "nonlocalized_rom"),
            ("nonlocalized_ra_8", "nonlocalized_nra_pivoted_all"),
        ),
    ),
    Claim(
        "Subsampling costs little accuracy",
        "E(T) with a subsample is below twice E(T) with all samples; the paper's own largest ratio is 1.57",
        _final_error,
        2.0,
        tuple(
            (f"{test}_nra{sampling}", f"{test}_nra_all_all")
            for test in ("localized", "nonlocalized")
            for sampling in ("_pivoted_all", "_all_greedy", "")
        ),
    ),
)
