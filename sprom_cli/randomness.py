"""Every use of chance has a stream of its own, so that none depends on what another has drawn."""

from enum import IntEnum, unique

import numpy as np

from sprom_cli.arrays import Indices

_SEED = 0x5EED


@unique
class Stream(IntEnum):
    """The numbers are seeds, and stored runs resume by them: never change or reuse one."""

    TIE_BREAK = 0
    RESIDUAL_SKETCH = 1
    EIM_BASIS_SKETCH = 2
    EIM_BASIS_SAMPLES = 3
    EIM_UPDATE = 4
    DELTA_SAMPLES = 5
    RIM_DIRECTIONS = 6
    START_ORDER = 7
    MEASURED_SAMPLES = 8
    CHECKED_SAMPLES = 9
    PHASE_TURN_TEST = 10
    REFIT_SAMPLES = 11
    REFIT_POINTS = 12
    SKELETON_ROWS = 13
    TRAINING_POOL = 14
    TRAINING_SAMPLES = 15
    CALIBRATION_SAMPLES = 16
    PILOT_SAMPLES = 17
    ENERGY_RULE = 18
    ZERO_JACOBIAN_TEST = 19
    FIRST_STEP_SAMPLES = 20
    DERIVATIVE_TEST = 21
    DIAGONAL_TEST = 22
    DRAWN_SAMPLES = 23
    POWER_METHOD = 24
    GUIDE_POOL = 25
    JUDGING_GUIDES = 26
    START_CHECK = 27
    CANDIDATE_POINTS = 28
    SUSPECTS = 29
    SCREENED_SAMPLES = 30
    RIM_JUDGES = 31
    PROBED_SAMPLES = 32
    STRANGER_CHECK = 33

    def generator(self, *key: int) -> np.random.Generator:
        """It depends on the stream and `key` alone, so a checkpoint need not hold its state."""
        return np.random.default_rng([_SEED, self.value, *key])

    def rows(self, limit: int, count: int) -> Indices:
        """Like `at_most` for ``range(count)``, which it does not form."""
        return np.sort(self.generator().choice(count, min(limit, count), replace=False, shuffle=False))

    def at_most(self, limit: int, samples: Indices, *key: int) -> Indices:
        """All `samples`, or `limit` of them, sorted."""
        if len(samples) <= limit:
            return samples
        return np.sort(self.generator(*key).choice(samples, limit, replace=False))
