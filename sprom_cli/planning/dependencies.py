"""What results depend on. Stored runs and cached references are found by these digests, so they must not change."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.config.schema import Config
from sprom_cli.models.substeps import UNDIVIDED, Substeps

_REFERENCE_VERSION = 4
"""Raise it when the FOM's numbers change by more than round-off, so that old references are not reused."""
_ROUND_OFF = 1e-11
_IN_OTHER_FIELDS = ("model", "grid", "parameters", "sampling")


def _digest(*parts: object) -> str:
    state = hashlib.sha256()
    for part in parts:
        state.update(
            np.ascontiguousarray(part).data if isinstance(part, np.ndarray) and part.size else repr(part).encode()
        )
    return state.hexdigest()


def signatures_agree(stored: Array, own: Array) -> bool:
    """Both have rows of a number and its scale. A run of an earlier release has none."""
    return not len(stored) or (
        stored.shape == own.shape and bool((np.abs(stored - own) <= _ROUND_OFF * own[:, 1:]).all())
    )


@dataclass(frozen=True)
class Dependencies:
    """A resolved `config`, with its `model` and its table as they are, and not as they were spelled."""

    config: Config
    model: str
    names: tuple[str, ...]
    values: Array
    signature: Array
    """The model's signature. It is computed, so it is compared apart from the identity, and only to round-off."""

    @property
    def identity(self) -> str:
        """Equal for two runs exactly when they give the same result."""
        data = {key: value for key, value in self.config.as_data().items() if key not in ("name", *_IN_OTHER_FIELDS)}
        del data["output"]["checkpoint_seconds"]
        if self.config.grid and self.config.grid.lattice:  # no part of the model, but it decides what is reported
            data["lattice"] = True
        return _digest(sorted(data.items()), self.model, self.names, self.values)

    def reference_key(self, scheme: str, samples: Indices, steps: Sequence[int], substeps: Substeps = UNDIVIDED) -> str:
        """Equal for two FOM solutions exactly when they agree for `samples` after each of `steps`."""
        # An entry of the signature at the edge of its rounding costs a second reference, and nothing worse.
        end, model = self.config.time.end, self.model + "".join(f" {entry:.9e}" for entry in self.signature.ravel())
        divided = [list(substeps.in_time), substeps.of(samples).by_sample] * (substeps.mean > 1)
        divided += [] if substeps.until is None else [substeps.until[samples]]
        return _digest(_REFERENCE_VERSION, model, self.names, self.values[samples], scheme, end, list(steps), *divided)
