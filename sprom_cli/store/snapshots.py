"""The states of all samples at one time, and their HDF5 group."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real
from sprom_cli.store.files import checked_dataset

_READ_ENTRIES = 2**24


@dataclass(frozen=True)
class Block:
    """The states of `samples`: ``coefficients @ basis``, or the coefficients themselves if there is no basis."""

    samples: Indices
    coefficients: Array
    basis: Array | None

    def states(self, rows: Indices | slice) -> Array:
        return self.coefficients[rows] if self.basis is None else self.coefficients[rows] @ self.basis


def add_scale(group: h5py.Group, name: str, values: Array) -> h5py.Dataset:
    scale = group.create_dataset(name, data=values, fletcher32=len(values) > 0)
    scale.make_scale(name)
    return scale


def attach_scales(dataset: h5py.Dataset, scales: Sequence[h5py.Dataset]) -> None:
    for axis, scale in zip(dataset.dims, scales, strict=True):
        axis.attach_scale(scale)


def scaled_dataset(
    group: h5py.Group, name: str, like: Array, rows: int, scales: Sequence[h5py.Dataset]
) -> h5py.Dataset:
    dataset = checked_dataset(group, name, like, rows)
    attach_scales(dataset, scales)
    return dataset


def add_array(group: h5py.Group, name: str, values: Array, scales: Sequence[h5py.Dataset]) -> None:
    scaled_dataset(group, name, values, len(values), scales)[...] = values


def write_blocks(group: h5py.Group, samples: Indices, blocks: Iterable[Block], axes: Mapping[str, Array]) -> None:
    """Writes the `blocks` as one. They hold the `samples` in order, and share their basis if they have one."""
    space = [add_scale(group, name, values) for name, values in axes.items()]
    sample, part = add_scale(group, "sample", samples), add_scale(group, "part", np.arange(2))
    shape, done = tuple(map(len, axes.values())), 0
    for block in blocks:
        numbers = np.ascontiguousarray(block.coefficients)
        rows = numbers.view(numbers.real.dtype).reshape(
            len(block.samples), *(shape if block.basis is None else (-1,)), 2
        )
        if not done and block.basis is None:
            dataset = scaled_dataset(group, "states", rows, len(samples), [sample, *space, part])
        elif not done and block.basis is not None:
            mode = add_scale(group, "mode", np.arange(len(block.basis)))
            add_array(group, "basis", as_real(block.basis).reshape(-1, *shape, 2), [mode, *space, part])
            dataset = scaled_dataset(group, "coefficients", rows, len(samples), [sample, mode, part])
        dataset[done : done + len(rows)] = rows
        done += len(rows)


def read_blocks(snapshot: h5py.Group, wanted: Indices | None = None) -> Iterator[Block]:
    """The blocks of a snapshot, cut down to the `wanted` samples, and cut up so that memory does not grow with p."""
    for group in [snapshot] if "sample" in snapshot else snapshot.values():
        samples, basis = group["sample"][()], None
        if "basis" in group:
            basis = as_complex(group["basis"][()].reshape(len(group["mode"]), -1))
        stored = group["states" if basis is None else "coefficients"]
        together = max(1, _READ_ENTRIES * len(samples) // stored.size)
        for start in range(0, len(samples), together):
            own = samples[start : start + together]
            chosen = np.ones(len(own), dtype=bool) if wanted is None else np.isin(own, wanted)
            if len(rows := start + np.flatnonzero(chosen)):
                # HDF5 picks out a few long rows quickly, but not many short ones.
                few = basis is None and not chosen.all()
                values = (
                    stored[rows] if few else stored[start : start + together][slice(None) if chosen.all() else chosen]
                )
                yield Block(own[chosen], as_complex(values.reshape(len(rows), -1)), basis)
