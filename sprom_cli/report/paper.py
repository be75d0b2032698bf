"""The experiments of Pagliantini and Vismara, with the figures that they published."""

from dataclasses import dataclass

FULL_GRID, FULL_STEPS, FULL_END = (100, 100), 12_000, 3.0
# Test 2 is chaotic if the grid is too coarse. Its solution has the period 2 pi, so one period stands for the domain.
_QUICK = {
    1: ("grid.points=[28, 28]", "time.steps=600"),
    2: ("grid={points: [36, 36], domain: [[-pi, pi], [-pi, pi]]}", "time.steps=3000"),
}


@dataclass(frozen=True)
class PaperRun:
    """`seconds` are the paper's core-seconds for each sample. `cost` is roughly sprom's core-seconds in all."""

    config: str
    label: str
    cost: float
    error: float | None = None
    seconds: float | None = None

    @property
    def test(self) -> int:
        return 1 if self.config.startswith("localized") else 2

    @property
    def quick(self) -> tuple[str, ...]:
        return *_QUICK[self.test], "output.records=60"


RUNS = (
    PaperRun("localized_fom", "FOM", 50, None, 5241),
    PaperRun("localized_rom", "ROM-NRA, 2n = 24", 230, 3.12e-3, 675.7),
    PaperRun("localized_nra_all_all", "hROM-NRA, all / all", 360, 3.28e-3, 50.5),
    PaperRun("localized_nra_pivoted_all", "hROM-NRA, pivoted / all", 300, 3.64e-3, 45.6),
    PaperRun("localized_nra_all_greedy", "hROM-NRA, all / greedy", 250, 3.69e-3, 34.0),
    PaperRun("localized_nra", "hROM-NRA, pivoted / greedy", 170, 4.14e-3, 27.5),
    PaperRun("localized_rom_ra", "ROM-RA, 2n = 24", 390, 8.62e-4, 1984.0),
    PaperRun("localized_ra", "hROM-RA, 2n = 24", 410, 9.90e-4, 116.4),
    PaperRun("localized_ra_theta", "hROM-RA, 2n = 24, theta", 250),
    PaperRun("localized_rom_40", "ROM-NRA, 2n = 40", 380, 6.50e-4, 1360.7),
    PaperRun("localized_nra_40", "hROM-NRA, 2n = 40, tau_m = 1e-6", 680, 1.56e-3, 38.0),
    PaperRun("localized_nra_40_tight", "hROM-NRA, 2n = 40, tau_m = 1e-8", 330, 1.56e-3, 38.0),
    PaperRun("localized_rom_ra_40", "ROM-RA, 2n = 40", 620, 1.78e-4, 1879.8),
    PaperRun("localized_ra_40", "hROM-RA, 2n = 40", 1770, 1.94e-4, 469.9),
    PaperRun("localized_ra_40_variable", "hROM-RA, 2n = 40, variable tau_m", 740, None, 259.4),
    PaperRun("nonlocalized_fom", "FOM", 40, None, 6258),
    PaperRun("nonlocalized_rom", "ROM-NRA", 80, 4.61e-2, 375.7),
    PaperRun("nonlocalized_nra_all_all", "hROM-NRA, all / all", 200, 4.73e-2, 21.1),
    PaperRun("nonlocalized_nra_pivoted_all", "hROM-NRA, pivoted / all", 170, 5.99e-2, 14.8),
    PaperRun("nonlocalized_nra_all_greedy", "hROM-NRA, all / greedy", 100, 6.09e-2, 29.0),
    PaperRun("nonlocalized_nra", "hROM-NRA, pivoted / greedy", 80, 7.43e-2, 23.2),
    PaperRun("nonlocalized_rom_ra", "ROM-RA, r", 240),
    PaperRun("nonlocalized_rom_ra_theta", "ROM-RA, theta", 170),
    PaperRun("nonlocalized_ra_6", "hROM-RA, r, tau_m = 1e-6", 360),
    PaperRun("nonlocalized_ra_8", "hROM-RA, r, tau_m = 1e-8", 420),
    PaperRun("nonlocalized_ra_theta_6", "hROM-RA, theta, tau_m = 1e-6", 170),
    PaperRun("nonlocalized_ra_theta_8", "hROM-RA, theta, tau_m = 1e-8", 150),
)
BY_CONFIG = {run.config: run for run in RUNS}
