"""One training from files: which model, from which start, and the pictures that it reads."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from wavedenoise.array_types import Floats
from wavedenoise.errors import ConfigError
from wavedenoise.noise.learned.estimator import load_estimator
from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, load_cascade
from wavedenoise.shrinkage.learned.model_file import ModelFile, locate_model, read_model
from wavedenoise.shrinkage.learned.refiner.model import load_refiner
from wavedenoise.training.data.images import open_pictures
from wavedenoise.window import Window

_LARGEST_READ = 4096
_GPU_BATCH_SCALE = 8
_RELEASED_DIGESTS = {
    "grey": (
        "3cdef536d6a63934ba5bf3f572bbe065c5fa89178bf30d402008fb8e6aac9a38",
        "21eb936037dbe8ee3b4d3df229dd0ff83e7d9dd7457352a9529bb0729855d521",
    ),
    "colour": (
        "0ba01d4d24cd6cd8cdc9e77644680c931ca6e360dcc9a9f4696c9b5d0d2e7627",
        "6c5356f8dfc06ab6e7875d4e545b743efd5399a833fb1e42bf7124eec1f8397e",
    ),
    "speckle": ("edabc184f183019229ed6b681a2d3b404859eb3778266853c48ddc0fdd315774",),
    "noise": (None, "f48161573750295476a869baf4560493d4bf3e118a6c6ab56e9b78754cce4635"),
}
"""Of the starts that those names stood for in earlier releases, by which their checkpoints are known."""


@dataclass(frozen=True)
class Job:
    images: Sequence[Path]
    pairs: Sequence[tuple[Path, Path]]
    """Real noise: a clean image and a noisy one."""
    rule: str
    """`cascade`, `pruned`, `refiner`, `estimator` or `joint`."""
    kind: str | None
    """`grey`, `colour` or `speckle`. None for the one that suits the images."""
    start: str | None
    """A shipped name, a path or `none`. By default the shipped model of the same kind."""
    estimator: str
    """The name or path of the one whose findings a cascade is told."""
    steps: int
    seed: int
    checkpoint: Path
    cores: int = 1
    through: str = "auto"
    """The family of cascades whose result an estimator is trained for, or `none`."""
    device: str | None = None
    workers: int | None = None
    batch_scale: int | None = None
    """As a `Run` has them. None for what suits the machine."""


def train(
    job: Job, progress: Callable[[int, float], None], validated: Callable[[float, float], None]
) -> bytes:
    """The model file's content. `validated` gets the loss on held-out images before and after."""
    if find_spec("torch") is None:
        raise ConfigError(
            "training a cascade needs PyTorch: install wavedenoise with its train extra "
            "(pip install '.[train]'), or use --rule table, which needs none"
        )
    import torch

    from wavedenoise.training.cascade.distil import distil_cascade
    from wavedenoise.training.cascade.fit import fit_cascade
    from wavedenoise.training.data.material import split_material
    from wavedenoise.training.estimator.fit import fit_estimator
    from wavedenoise.training.joint.fit import fit_joint
    from wavedenoise.training.loop.descent import Run
    from wavedenoise.training.loop.feeding import choose_device
    from wavedenoise.training.refiner.fit import fit_refiner

    (kind, start), device = _kind_and_start(job), choose_device(job.device)
    subject = "estimator" if (job.rule, kind) == ("estimator", "noise") else kind
    if job.rule in ("pruned", "refiner"):
        subject = f"{job.rule} {kind}"
    digest = start.digest if start else None
    paths = [*job.images, *(path for pair in job.pairs for path in pair)]
    run = Run(
        job.steps,
        job.seed,
        job.checkpoint,
        progress,
        _subject(subject, digest, paths),
        [_subject(subject, each, paths) for each in _RELEASED_DIGESTS.get(job.start or kind, ())],
        validated,
        device,
        job.workers if job.workers is not None else 0 if device == "cpu" else job.cores - 1,
        job.batch_scale or (1 if device == "cpu" else _GPU_BATCH_SCALE),
    )
    torch.manual_seed(job.seed)
    # The gradients of saturated gates are denormal, and slow.
    torch.set_flush_denormal(True)
    try:
        split = split_material(job.images, job.pairs, _pictures, job.rule, job.seed)
        if job.rule == "estimator":
            names = (
                [] if job.through == "none" else [FAMILIES[job.through][each] for each in ("grey", "colour")]
            )
            cascades = [load_cascade(name) for name in names]
            return fit_estimator(split, kind == "speckle", start.arrays if start else {}, cascades, run)
        if job.rule == "joint":
            return fit_joint(split, start.arrays if start else {}, run)
        if job.rule == "refiner":
            refiner = load_refiner(str(start.path)) if start else None
            return fit_refiner(split, kind, refiner, load_estimator(job.estimator), run)
        cascade = load_cascade(str(start.path)) if start else None
        if cascade and job.rule == "pruned":
            return distil_cascade(split, cascade, load_estimator(job.estimator), run)
        return fit_cascade(split, kind, cascade, load_estimator(job.estimator), run)
    finally:
        torch.set_flush_denormal(False)


def _kind_and_start(job: Job) -> tuple[str, ModelFile | None]:
    if job.rule == "estimator":
        kind = "speckle" if job.kind == "speckle" else "noise"
    elif job.rule == "joint":
        kind = "stack"
    elif job.rule == "refiner":
        if job.kind not in (None, "colour"):
            raise ConfigError("a refiner serves grey and colour alike; --for colour trains the light one")
        kind = "light" if job.kind else "full"
    elif job.rule == "pruned" and job.start:
        if job.start == "none":
            raise ConfigError("--rule pruned needs a cascade to start from")
        kind = load_cascade(job.start).purpose
        if job.kind not in (None, kind):
            raise ConfigError(
                f"{job.start} is a cascade for {kind}, and pruning cannot make it one for {job.kind}"
            )
    else:
        kind = job.kind or _suited_kind(job.images)
    if (job.rule, kind) == ("pruned", "speckle"):
        raise ConfigError("--rule pruned is for a grey or a colour cascade, not one for speckle")
    stored = "cascade" if job.rule == "pruned" else job.rule
    name = job.start or (FAMILIES["dense"][kind] if stored == "cascade" else kind)
    return kind, None if name == "none" else read_model(locate_model(name, stored), stored)


def _subject(kind: str, start_digest: str | None, paths: Sequence[Path]) -> str:
    subject = repr((kind, start_digest, [(path.name, path.stat().st_size) for path in paths]))
    return hashlib.sha256(subject.encode()).hexdigest()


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
