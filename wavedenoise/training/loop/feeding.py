"""Brings batches to the device, from this process or from others that simulate them meanwhile."""

import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.utils import data

from wavedenoise.errors import ConfigError
from wavedenoise.training.simulate.camera import Rng

Batch = TypeVar("Batch")


def choose_device(asked: str | None) -> str:
    """Return the device to train on: by default a GPU, if PyTorch finds one."""
    if asked == "cuda" and not torch.cuda.is_available():
        raise ConfigError("PyTorch finds no CUDA GPU here: give --device cpu, or install a CUDA build of it")
    return asked or ("cuda" if torch.cuda.is_available() else "cpu")


def fed(
    draw_with: Callable[[Rng], Callable[[], Batch]], rng: Rng, workers: int, device: str
) -> Iterator[Batch]:
    """Yield batches without end. Workers take turns, so a seed and a number of workers give one order."""
    batches: Iterator[Batch]
    if not workers:
        batches = iter(draw_with(rng), None)
    elif "fork" not in multiprocessing.get_all_start_methods():
        raise ConfigError("this system cannot share the images with other processes: give --workers 0")
    else:
        source = _Simulation(draw_with, int(rng.integers(2**63)))
        batches = iter(
            data.DataLoader(
                source, None, num_workers=workers, multiprocessing_context="fork", prefetch_factor=4
            )
        )
    for batch in batches:
        yield _moved(batch, device)


class _Simulation(data.IterableDataset[Any]):
    def __init__(self, draw_with: Callable[[Rng], Callable[[], Any]], seed: int) -> None:
        self._draw_with, self._seed = draw_with, seed

    def __iter__(self) -> Iterator[Any]:
        worker = data.get_worker_info()
        assert worker is not None
        return iter(self._draw_with(np.random.default_rng([self._seed, worker.id])), None)


def _moved(value: Any, device: str) -> Any:
    if isinstance(value, Tensor):
        return value.to(device)
    if isinstance(value, tuple | list):
        parts = [_moved(part, device) for part in value]
        return value._make(parts) if hasattr(value, "_make") else type(value)(parts)
    return value
