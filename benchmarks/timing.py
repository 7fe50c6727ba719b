"""The time and memory that a function takes on one picture in memory, on one thread."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from skimage import data
from threadpoolctl import threadpool_limits

from wavedenoise.array_types import Floats

SIGMA = 25.0
SIDE = 2048
_ENOUGH_SECONDS = 2.0
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True, slots=True)
class Cost:
    nanoseconds: float
    """Processor time a pixel, in the best of as many runs as it takes to fill two seconds."""
    megabytes: float
    """What the runs added to the process's peak memory, the result included."""


def cost(function: Callable[[Floats], object], side: int = SIDE, colour: bool = False) -> Cost:
    """Time a function on a noisy float32 photo, in a process of its own. `function` must pickle."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_cost, function, side, colour).result()


def noisy_photo(side: int, colour: bool = False) -> Floats:
    tile = (data.astronaut() if colour else data.camera())[:side, :side]
    # Built in place: a temporary copy would raise the peak memory before the runs, and hide theirs.
    picture = np.random.default_rng(0).standard_normal((side, side, *tile.shape[2:]), np.float32)
    picture *= SIGMA
    picture.reshape(-1, len(tile), side // len(tile), *tile.shape[1:])[...] += tile[:, None]
    return picture


def _least_seconds(function: Callable[[Floats], object], picture: Floats) -> float:
    seconds: list[float] = []
    with threadpool_limits(1):
        while sum(seconds) < _ENOUGH_SECONDS:
            start = time.process_time()
            function(picture)
            seconds.append(time.process_time() - start)
    return min(seconds)


def _cost(function: Callable[[Floats], object], side: int, colour: bool) -> Cost:
    picture = noisy_photo(side, colour)
    # Imports and compiles what the runs need.
    function(picture[:128, :128].copy())
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    nanoseconds = _least_seconds(function, picture) / side**2 * 1e9
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return Cost(nanoseconds, added * _RSS_UNIT / 1e6)
