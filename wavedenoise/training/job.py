"""Trains a network from image files: chooses its kind and its starting weights, and calls its fit."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch

from wavedenoise.errors import ConfigError
from wavedenoise.noise.learned.estimator import load_estimator
from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, load_cascade
from wavedenoise.shrinkage.learned.model_file import ModelFile, locate_model, read_model
from wavedenoise.training.cascade.fit import fit_cascade
from wavedenoise.training.cascade.pruning import distil_cascade
from wavedenoise.training.data.corpus import load_corpora
from wavedenoise.training.data.images import open_pictures
from wavedenoise.training.estimator.fit import fit_estimator
from wavedenoise.training.joint.fit import fit_joint
from wavedenoise.training.loop.descent import TrainingRun
from wavedenoise.training.refiner import fit_refiner

_GENERATED_SHARE = {"cascade": 0.3, "refiner": 0.3, "pruned": 0.4, "estimator": 0.15, "joint": 0.15}
"""For each rule, the share of crops that come from generated pictures."""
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
"""The models that these names meant in earlier releases, so that those releases' checkpoints still resume."""


def train(
    rule: str,
    images: Sequence[Path],
    pairs: Sequence[tuple[Path, Path]],
    run: TrainingRun,
    kind: str | None = None,
    start: str | None = None,
    estimator: str = "noise",
    through: str = "auto",
) -> bytes:
    """Train a network, and return the content of its model file.

    The arguments are the options of `wavedenoise train`, with `kind` for `--for`. Each of `pairs` is a clean
    image and a noisy one.
    """
    kind = _choose_kind(rule, kind, start, images)
    model, paths = _read_start(rule, kind, start), [*images, *(path for pair in pairs for path in pair)]
    digests = model.digest if model else None, *_RELEASED_DIGESTS.get(start or kind, ())
    run = replace(run, fingerprints=[_fingerprint(rule, kind, digest, paths) for digest in digests])
    corpora = load_corpora(images, pairs, _GENERATED_SHARE[rule], run.seed)
    torch.manual_seed(run.seed)
    # The gradients of saturated gates are denormal, and slow.
    torch.set_flush_denormal(True)
    try:
        if rule == "estimator":
            return fit_estimator(corpora, kind, model, through, run)
        if rule == "joint":
            return fit_joint(corpora, model, run)
        fit = {"cascade": fit_cascade, "pruned": distil_cascade, "refiner": fit_refiner}[rule]
        return fit(corpora, kind, model, load_estimator(estimator), run)
    finally:
        torch.set_flush_denormal(False)


def _choose_kind(rule: str, asked: str | None, start: str | None, images: Sequence[Path]) -> str:
    """Return the name of the shipped model whose role the new one is to play."""
    if rule == "estimator":
        return "speckle" if asked == "speckle" else "noise"
    if rule == "joint":
        return "stack"
    if rule == "refiner":
        if asked not in (None, "colour"):
            raise ConfigError(
                "a refiner serves grey and colour alike: leave --for out, or give --for colour to train the "
                "light one"
            )
        return "light" if asked else "full"
    if rule == "pruned" and start == "none":
        raise ConfigError("--rule pruned needs a cascade to start from: give --start FILE, or leave it out")
    kind = load_cascade(start).purpose if rule == "pruned" and start else asked or _majority_kind(images)
    if asked not in (None, kind):
        raise ConfigError(f"{start} is a cascade for {kind}, and pruning cannot make it one for {asked}")
    if (rule, kind) == ("pruned", "speckle"):
        raise ConfigError("--rule pruned is for a grey or a colour cascade, not one for speckle")
    return kind


def _majority_kind(images: Sequence[Path]) -> str:
    coloured = 0
    for path in images:
        with open_pictures(path) as pictures:
            coloured += any(picture.shape[0] == 3 for picture in pictures)
    return "colour" if 2 * coloured > len(images) else "grey"


def _read_start(rule: str, kind: str, start: str | None) -> ModelFile | None:
    stored = "cascade" if rule == "pruned" else rule
    name = start or (FAMILIES["dense"][kind] if stored == "cascade" else kind)
    return None if name == "none" else read_model(locate_model(name, stored), stored)


def _fingerprint(rule: str, kind: str, start_digest: str | None, paths: Sequence[Path]) -> str:
    """Identify what is trained, from what and on what. Checkpoints store this, so it must not change."""
    trained = f"{rule} {kind}" if rule in ("pruned", "refiner") else "estimator" if kind == "noise" else kind
    identity = repr((trained, start_digest, [(path.name, path.stat().st_size) for path in paths]))
    return hashlib.sha256(identity.encode()).hexdigest()
