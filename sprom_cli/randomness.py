"""Every use of chance has a stream of its own, so that none depends on what another has drawn."""

from enum import IntEnum, unique

import numpy as np

from sprom_cli.arrays import Array, Indices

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
    EXTREME_DIRECTIONS = 6
    START_ORDER = 7
    MEASURED_SAMPLES = 8
    CHECKED_SAMPLES = 9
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
    VALIDATION_GUIDES = 26
    START_CHECK = 27
    CANDIDATE_POINTS = 28
    FLAGGED_SAMPLES = 29
    SCREENED_SAMPLES = 30
    EXTREME_VALIDATION = 31
    BLOCK_TRIAL = 32
    FORCE_NOVELTY = 33
    GROUND_STATES = 34
    MODEL_SIGNATURE = 35
    DRIVEN_TERMS = 36
    USUAL_INITIAL_STATES = 37
    WEIGHED_SAMPLES = 38
    WEIGHED_POINTS = 39
    OBSERVABLE_SAMPLES = 40
    OBSERVABLE_POINTS = 41
    USUAL_SAMPLES = 42
    BOOTSTRAP = 43
    INITIAL_RANK = 44
    VERIFIED_SAMPLES = 45
    RESOLVED_COEFFICIENTS = 46
    CHECKED_OUTCOMES = 47
    TEXT_CHECK = 60

    def generator(self, *key: int) -> np.random.Generator:
        """A generator that depends on the stream and the `key` alone, so a checkpoint need not hold its state."""
        return np.random.default_rng([_SEED, self.value, *key])

    def rows(self, limit: int, count: int) -> Indices:
        """Like `at_most` for ``range(count)``, which it does not form."""
        return np.sort(self.generator().choice(count, min(limit, count), replace=False, shuffle=False))

    def at_most(self, limit: int, samples: Indices, *key: int) -> Indices:
        """All `samples`, or `limit` of them, sorted."""
        if len(samples) <= limit:
            return samples
        return np.sort(self.generator(*key).choice(samples, limit, replace=False))


def _mixed(state: Array, word: Array) -> Array:
    """A step of SplitMix64."""
    state = state + (word.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(state ^ (state >> np.uint64(31)))


def complex_noise(key: tuple[int, ...], samples: Array, points: Array) -> Array:
    """Gaussian, of variance one. Each number is a hash of its key, sample and point, so any can be had alone.

    NumPy's generators would have to run through all points of a sample. Stored results depend on these numbers.
    """
    state = np.full(1, _SEED, dtype=np.uint64)
    with np.errstate(over="ignore"):
        for word in (*map(np.array, key), samples, points):
            state = _mixed(state, word)
    size, turn = (((state >> np.uint64(shift)) & np.uint64(2**32 - 1)) / 2**32 + 2.0**-33 for shift in (0, 32))
    return np.asarray(np.sqrt(-np.log(size)) * np.exp(2j * np.pi * turn))
