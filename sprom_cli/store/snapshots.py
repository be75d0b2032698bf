"""The states of all parameters at one time, and their HDF5 group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex, as_real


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


def add_array(group: h5py.Group, name: str, values: Array, scales: Sequence[h5py.Dataset]) -> None:
    row_bytes = max(1, values[:1].nbytes)
    chunks = (max(1, min(len(values), 2**20 // row_bytes)), *values.shape[1:]) if values.size else None
    dataset = group.create_dataset(name, data=values, chunks=chunks, fletcher32=chunks is not None)
    for axis, scale in zip(dataset.dims, scales, strict=True):
        axis.attach_scale(scale)


def write_block(group: h5py.Group, block: Block, axes: Mapping[str, Array]) -> None:
    space = [add_scale(group, name, values) for name, values in axes.items()]
    sample, part = add_scale(group, "sample", block.samples), add_scale(group, "part", np.arange(2))

    def fields(rows: Array) -> Array:
        return as_real(rows).reshape(len(rows), *map(len, axes.values()), 2)

    if block.basis is None:
        add_array(group, "states", fields(block.coefficients), [sample, *space, part])
        return
    mode = add_scale(group, "mode", np.arange(len(block.basis)))
    add_array(group, "basis", fields(block.basis), [mode, *space, part])
    add_array(
        group, "coefficients", as_real(block.coefficients).reshape(len(block.samples), -1, 2), [sample, mode, part]
    )


def read_blocks(snapshot: h5py.Group, wanted: Indices | None = None) -> Iterator[Block]:
    """The blocks of a snapshot, cut down to the `wanted` samples."""
    for group in [snapshot] if "sample" in snapshot else snapshot.values():
        samples = group["sample"][()]
        rows = slice(None) if wanted is None else np.flatnonzero(np.isin(samples, wanted))
        if not len(samples := samples[rows]):
            continue
        if "states" in group:
            yield Block(samples, as_complex(group["states"][rows].reshape(len(samples), -1)), None)
        else:
            basis = as_complex(group["basis"][()].reshape(len(group["mode"]), -1))
            yield Block(samples, as_complex(group["coefficients"][()][rows].reshape(len(samples), -1)), basis)
