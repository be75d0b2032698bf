"""SciPy's scrambled Sobol points, cached because importing scipy.stats takes a third of sprom's start-up.

As integers, the points from 2^b on are the earlier ones in reverse order, each XORed with one number. Only those few
numbers are cached.
"""

import hashlib
import warnings
from contextlib import suppress

import numpy as np
import scipy

from sprom_cli.arrays import Array
from sprom_cli.runtime.cache import kernel_folder
from sprom_cli.store.files import replacing

_BITS = 30
MOST_POINTS = 2**_BITS
_DIGEST_BYTES = 32


def _from_scipy(count: int, dimensions: int, seed: int) -> Array:
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count is a fair sample here
        return np.asarray(qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(count))


def _unfolded(generators: Array, count: int) -> Array:
    """Rebuilds the points from their `generators`: the first point, and then the number of each doubling."""
    points, done = np.empty((count, generators.shape[1]), dtype=np.uint32), 1
    points[0] = generators[0]
    for generator in generators[1:]:
        more = min(done, count - done)
        np.bitwise_xor(points[:done][::-1][:more], generator, out=points[done : done + more])
        done += more
    return points / MOST_POINTS


def sobol_points(count: int, dimensions: int, seed: int) -> Array:
    doublings = (count - 1).bit_length()
    key = repr((scipy.__version__, np.__version__, doublings, dimensions, seed)).encode()
    path = kernel_folder() / f"sobol-{hashlib.sha256(key).hexdigest()[:24]}"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(key + stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return _unfolded(np.frombuffer(stored[_DIGEST_BYTES:], np.uint32).reshape(-1, dimensions), count)
    points, firsts = _from_scipy(count, dimensions, seed), 2 ** np.arange(doublings)
    first, after, before = ((MOST_POINTS * points[rows]).astype(np.uint32) for rows in ([0], firsts, firsts - 1))
    generators = np.vstack([first, after ^ before])
    if np.array_equal(_unfolded(generators, count), points):  # or else SciPy has changed its ways
        with suppress(OSError), replacing(path, durable=False) as stream:
            stream.write(hashlib.sha256(key + generators.tobytes()).digest() + generators.tobytes())
    return points
