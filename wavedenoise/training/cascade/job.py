"""One training from files: which model, from which start, and the pictures that it reads."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from wavedenoise.arrays import Floats
from wavedenoise.errors import ConfigError
from wavedenoise.shrinkage.cascade.model import load_cascade
from wavedenoise.training.images import open_pictures
from wavedenoise.window import Window

_LARGEST_READ = 4096


@dataclass(frozen=True)
class Job:
    images: Sequence[Path]
    kind: str | None
    """A kind of cascade, `estimator`, or None for the cascade that suits the images."""
    start: str | None
    """A shipped name, a path or `none`. By default the shipped cascade of the same kind."""
    steps: int
    seed: int
    checkpoint: Path


def train(job: Job, progress: Callable[[int, float], None]) -> bytes:
    """The model file's content."""
    if find_spec("torch") is None:
        raise ConfigError(
            "training a cascade needs PyTorch: install wavedenoise with its train extra "
            "(pip install '.[train]'), or use --rule table, which needs none"
        )
    import torch

    from wavedenoise.training.cascade.descent import Run
    from wavedenoise.training.cascade.estimator import fit_estimator
    from wavedenoise.training.cascade.fit import fit_cascade

    kind = job.kind or _suited_kind(job.images)
    start = None if kind == "estimator" or job.start == "none" else load_cascade(job.start or kind)
    subject = repr((kind, start and start.digest, [(path.name, path.stat().st_size) for path in job.images]))
    run = Run(job.steps, job.seed, job.checkpoint, progress, hashlib.sha256(subject.encode()).hexdigest())
    # The gradients of saturated gates are denormal, and slow.
    torch.set_flush_denormal(True)
    try:
        if kind == "estimator":
            return fit_estimator(_pictures(job.images), run)
        return fit_cascade(_pictures(job.images), kind, start, run)
    finally:
        torch.set_flush_denormal(False)


def _suited_kind(images: Sequence[Path]) -> str:
    coloured = 0
    for path in images:
        with open_pictures(path) as pictures:
            coloured += any(picture.shape[0] == 3 for picture in pictures)
    return "colour" if 2 * coloured > len(images) else "grey"


def _pictures(images: Sequence[Path]) -> Iterator[Floats]:
    """Of a very large picture, its middle."""
    for path in images:
        with open_pictures(path) as pictures:
            for picture in pictures:
                top, left = (max(side - _LARGEST_READ, 0) // 2 for side in picture.shape[1:])
                middle = Window(top, left, top + _LARGEST_READ, left + _LARGEST_READ)
                yield picture.read(middle.within(Window.whole(picture.shape)))
