"""Fits the blind noise estimator to simulated cameras, microscopes and radars, and to clean pictures."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.arrays import Array, Floats
from wavedenoise.noise.blocks import BINS, BlockStatistics, cut_blocks
from wavedenoise.noise.colour import to_opponent
from wavedenoise.noise.estimator import BLOCK_FEATURES, CONTEXT_FEATURES, ENERGIES, HEADS, Features, predict
from wavedenoise.noise.profile import LEVELS
from wavedenoise.shrinkage.model_file import encode_model
from wavedenoise.training.cascade import camera
from wavedenoise.training.cascade.camera import Rng
from wavedenoise.training.cascade.corpus import Corpus
from wavedenoise.training.cascade.descent import Run, descend
from wavedenoise.training.cascade.drawings import drawing
from wavedenoise.training.cascade.examples import (
    Example,
    TrueNoise,
    real_example,
    speckle_example,
    white_example,
)

_SIDE = 224
_BLOCKS = (_SIDE // 16) ** 2
_BATCH = 32
_NEW_A_STEP = 2
_POOL = 12_000
_WIDTH, _LEVEL_WIDTH, _SUMMARY = 64, 12, 160
_LAYERS = {
    "first": (BLOCK_FEATURES, _WIDTH),
    "second": (_WIDTH, _WIDTH),
    "glance": (_WIDTH, HEADS),
    "overview": (HEADS * _WIDTH + CONTEXT_FEATURES, _WIDTH),
    "third": (_WIDTH, _WIDTH),
    "hint": (_WIDTH, _WIDTH),
    "fourth": (_WIDTH, _WIDTH),
    "scores": (_WIDTH, HEADS + LEVELS),
    "levels": (_WIDTH, _LEVEL_WIDTH),
    "summary": (HEADS * _WIDTH + LEVELS * _LEVEL_WIDTH + ENERGIES + _WIDTH, _SUMMARY),
    "refine": (_SUMMARY, _SUMMARY),
    "energies": (_SUMMARY, ENERGIES),
    "curve": (_SUMMARY, LEVELS),
}


def fit_estimator(pictures: Iterable[Floats], run: Run) -> bytes:
    """The model file's content."""
    rng = np.random.default_rng(run.seed)
    torch.manual_seed(run.seed)
    corpus = Corpus(pictures, rng, generated_share=0.2)
    weights = {}
    for name, (inputs, outputs) in _LAYERS.items():
        gain = 0.1 if name in ("energies", "curve") else 1
        weights[f"{name}.weight"] = nn.Parameter(torch.randn(inputs, outputs) * gain / inputs**0.5)
        weights[f"{name}.bias"] = nn.Parameter(torch.zeros(outputs))
    pool: list[tuple[Array, ...]] = []

    def loss() -> Tensor:
        pool.extend(_case(rng, corpus) for _ in range(_NEW_A_STEP if pool else _BATCH))
        del pool[:-_POOL]
        chosen = (pool[index] for index in rng.integers(len(pool), size=_BATCH))
        blocks, context, log_weights, truth, slack, weight = (
            torch.from_numpy(np.stack(part)).float() for part in zip(*chosen, strict=True)
        )
        error = predict(weights, blocks, context, log_weights, torch) - truth
        error = torch.cat([3 * error[:, :ENERGIES], error[:, ENERGIES:]], 1)
        # Noise that is too faint to matter may be put at anything fainter, and costs less when overstated.
        error = torch.where(slack > 0, 0.4 * functional.relu(error - slack), error)
        cost = torch.log1p(functional.smooth_l1_loss(error, error * 0, beta=0.05, reduction="none"))
        # In doubt between noise and none, to miss it altogether is the worse mistake.
        return ((cost + 0.15 * functional.relu(-error - 1)) * weight).sum(1).mean()

    descend(nn.ParameterList(weights.values()), loss, 3e-3, rng, run)
    arrays = {name: weight.detach().half().numpy() for name, weight in weights.items()}
    return encode_model("estimator", {}, arrays)


def _case(rng: Rng, corpus: Corpus) -> tuple[Array, ...]:
    """The three inputs, then the right output, how far above it is as good, and each output's weight."""
    while True:
        kind = rng.choice(["white", "real", "speckle", "clean"], p=[0.16, 0.53, 0.18, 0.13])
        channels = 1 if kind == "speckle" or rng.random() < 0.45 else 3
        example = _example(rng, corpus, kind, channels)
        noisy, noise = cut_blocks(example.noisy), cut_blocks(example.noise)
        varying = np.flatnonzero((noisy != noisy[:, :, :1, :1]).any(axis=(2, 3))[0])
        if len(varying) >= 16:
            break
    # Small pictures have few blocks; repeating them changes no weighted mean.
    count = len(varying) if rng.random() < 0.9 else rng.integers(4, len(varying))
    chosen = np.resize(rng.permutation(varying)[:count], _BLOCKS)
    features = Features.of(BlockStatistics.of(noisy[:, chosen]), speckled=kind == "speckle")
    truth = TrueNoise.of(noisy[:, varying], noise[:, varying])
    energy = truth.energy
    if kind == "white":
        energy = np.full_like(energy, example.noise.var())
    target, slack, weight = np.zeros((3, ENERGIES + LEVELS), np.float32)
    used = channels * BINS * BINS
    target[:used] = (np.log(energy).ravel() - features.reference) / 3
    weight[:used] = np.repeat([1, 0.4, 0.4][:channels], BINS * BINS) / BINS**2
    if kind == "clean":
        slack[:used] = 1.5
    elif kind != "speckle":
        target[ENERGIES:] = np.log(truth.variance) * (kind == "real")
        weight[ENERGIES:] = 0.7 / LEVELS
    return features.blocks.astype(np.float16), features.context, features.log_weights, target, slack, weight


def _example(rng: Rng, corpus: Corpus, kind: str, channels: int) -> Example:
    if kind == "speckle":
        return speckle_example(rng, corpus, _SIDE)
    if kind == "real":
        return real_example(rng, corpus, channels, _SIDE)
    if kind == "white":
        return white_example(rng, corpus, channels, _SIDE)[0]
    picture = drawing(rng, channels, _SIDE) if rng.random() < 0.3 else corpus.crop(rng, channels, _SIDE)
    picture = to_opponent(camera.stored(picture, int(rng.integers(85, 99)) if rng.random() < 0.2 else None))
    return Example(picture, picture, np.zeros_like(picture))
