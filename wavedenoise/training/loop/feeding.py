"""Supplies batches: reuses slow examples, stacks them, and brings them to the device."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.utils import data

from wavedenoise.errors import ConfigError
from wavedenoise.training.primitives import Rng

Drawn = TypeVar("Drawn")


def recycle(supply: Iterable[tuple[Sequence[Drawn], float]], size: int, rng: Rng) -> Iterator[Drawn]:
    """Yield random picks from the latest `size` examples, since simulation is slower than training.

    `supply` gives new examples, with the number of picks to make before it is asked for more.
    """
    pool: deque[Drawn] = deque(maxlen=size)
    picks_left = 0.0
    for examples, picks in supply:
        pool.extend(examples)
        picks_left += picks
        while picks_left > 0:
            picks_left -= 1
            yield pool[rng.integers(len(pool))]


def stack_fields(items: Iterable[Sequence[Any]]) -> list[Tensor]:
    """Stack each field of those tuples into a float32 tensor, with the batch on its first axis."""
    return [torch.from_numpy(np.array(field, np.float32)) for field in zip(*items, strict=True)]


def feed(simulate: Callable[[Rng], Iterator[Drawn]], rng: Rng, workers: int, device: str) -> Iterator[Drawn]:
    """Yield batches on the device. Workers take turns, so a seed and a number of workers give one order."""
    if not workers:
        batches = simulate(rng)
    elif "fork" not in multiprocessing.get_all_start_methods():
        raise ConfigError("this system cannot share the images with other processes: give --workers 0")
    else:
        source = _Simulation(simulate, int(rng.integers(2**63)))
        batches = iter(
            data.DataLoader(
                source, None, num_workers=workers, multiprocessing_context="fork", prefetch_factor=4
            )
        )
    return (_moved(batch, device) for batch in batches)


@dataclass
class _Simulation(data.IterableDataset[Any]):
    simulate: Callable[[Rng], Iterator[Any]]
    seed: int

    def __iter__(self) -> Iterator[Any]:
        worker = data.get_worker_info()
        assert worker is not None
        return self.simulate(np.random.default_rng([self.seed, worker.id]))


def _moved(value: Any, device: str) -> Any:
    if isinstance(value, Tensor):
        return value.to(device)
    if isinstance(value, tuple | list):
        parts = [_moved(part, device) for part in value]
        return value._make(parts) if hasattr(value, "_make") else type(value)(parts)
    return value
