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
    """Processor time a pixel, in the best of as many runs as fit in two seconds."""
    megabytes: float
    """What the runs added to the process's peak memory, the result included."""


def cost(function: Callable[[Floats], object], side: int = SIDE) -> Cost:
    """On a float32 photo with white noise, in a process of its own. `function` must pickle."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_cost, function, side).result()


def noisy_photo(side: int) -> Floats:
    # In place, so that making it leaves no peak for the runs to hide under.
    picture = np.random.default_rng(0).standard_normal((side, side), np.float32)
    picture *= SIGMA
    tile = data.camera()[:side, :side]
    picture.reshape(-1, len(tile), side // len(tile), len(tile))[...] += tile[:, None]
    return picture


def nanoseconds(function: Callable[[Floats], object], picture: Floats, enough_seconds: float) -> float:
    """Processor time a pixel, in the best of as many runs as it takes to fill those seconds."""
    seconds: list[float] = []
    with threadpool_limits(1):
        while sum(seconds) < enough_seconds:
            start = time.process_time()
            function(picture)
            seconds.append(time.process_time() - start)
    return min(seconds) / picture.size * 1e9


def _cost(function: Callable[[Floats], object], side: int) -> Cost:
    picture = noisy_photo(side)
    # Imports and compiles what the runs need.
    function(picture[:128, :128].copy())
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    least = nanoseconds(function, picture, _ENOUGH_SECONDS)
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return Cost(least, added * _RSS_UNIT / 1e6)
