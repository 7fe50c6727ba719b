"""The estimator's network. `xp` is NumPy or PyTorch, so that training and use share this one statement.

The first pass weighs the blocks by how much they look like noise alone, and gives a spectrum. That is all
that speckle needs. The second looks again at each block, now against that spectrum and beside its
neighbours. Arrays are (batch, blocks, features), with the blocks of a lattice row by row.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.noise.features import BLOCK_FEATURES, CONTEXT_FEATURES, ENERGIES, LEVELS
from wavedenoise.noise.statistics import SIGNS

_HEADS = 4
"""Ways of weighing the blocks over the whole picture."""
_REACHES = 0.9, 2.0, 4.5
"""Widths of the neighbourhoods, in blocks."""
_WIDTH, _LEVEL_WIDTH, _SUMMARY, _NEARBY, _PLACE = 64, 12, 160, 12, 32
_POOLED = _HEADS * _WIDTH + LEVELS * _LEVEL_WIDTH + ENERGIES

FIRST_LAYERS = {
    "first": (BLOCK_FEATURES, _WIDTH),
    "second": (_WIDTH, _WIDTH),
    "glance": (_WIDTH, _HEADS),
    "overview": (_HEADS * _WIDTH + CONTEXT_FEATURES, _WIDTH),
    "third": (_WIDTH, _WIDTH),
    "hint": (_WIDTH, _WIDTH),
    "fourth": (_WIDTH, _WIDTH),
    "scores": (_WIDTH, _HEADS + LEVELS),
    "levels": (_WIDTH, _LEVEL_WIDTH),
    "summary": (_POOLED + _WIDTH, _SUMMARY),
    "refine": (_SUMMARY, _SUMMARY),
    "energies": (_SUMMARY, ENERGIES),
    "curve": (_SUMMARY, LEVELS),
}
SECOND_LAYERS = {
    "signs": (SIGNS, _WIDTH),
    "excess": (ENERGIES, _WIDTH),
    "carry": (_WIDTH, _WIDTH),
    "prior": (_SUMMARY, _WIDTH),
    "judge": (_WIDTH, _WIDTH),
    "nearby": (_WIDTH, len(_REACHES) * (1 + _NEARBY)),
    "compare": (_WIDTH + len(_REACHES) * (1 + _NEARBY), _WIDTH),
    "weights": (_WIDTH, _HEADS + LEVELS + _LEVEL_WIDTH),
    "verdict": (_POOLED + _WIDTH, _SUMMARY),
    "review": (_SUMMARY, _SUMMARY),
    "corrections": (_SUMMARY, ENERGIES + 3 * LEVELS + 3),
    "place": (_WIDTH + len(_REACHES) * (1 + _NEARBY) + 1, _PLACE),
    "setting": (_SUMMARY, _PLACE),
    "map": (_PLACE, 1),
}
"""Inputs and outputs of each layer."""


class Inputs(NamedTuple):
    """As `Features` has them, with a batch axis in front."""

    blocks: Any
    signs: Any
    context: Any
    log_weights: Any
    shares: Any


class FirstPass(NamedTuple):
    energies: Any
    """(batch, ENERGIES): logs over 3, as the blocks' are."""
    hidden: Any
    summary: Any


class Prediction(NamedTuple):
    """All are natural logs of variances."""

    energies: Any
    """(batch, ENERGIES)."""
    curves: Any
    """(batch, LEVELS, 3)."""
    map: Any
    """(batch, blocks)."""
    bounds: Any
    """(batch, 2): the first and the ninth decile of the truth over the prediction."""


def neighbourhoods(count: int) -> Floats:
    """(reaches, count, count): Gaussian weights along one axis of a lattice."""
    distance = np.subtract.outer(np.arange(count), np.arange(count)) / np.array(_REACHES)[:, None, None]
    weights = np.exp(-(distance**2) / 2) * (np.abs(distance) < 4)
    return np.asarray(weights / weights.sum(axis=2, keepdims=True), np.float32)


@dataclass(frozen=True)
class Network:
    weights: Mapping[str, Any]
    xp: ModuleType = np

    def first_pass(self, inputs: Inputs) -> FirstPass:
        batch, counted = len(inputs.blocks), inputs.log_weights[..., :1]
        hidden = self._layer("first", inputs.blocks)
        if "signs.weight" in self.weights:
            hidden = hidden + self._layer("signs", inputs.signs)
        hidden = self._active("second", hidden.clip(0))
        overview = self._pooled(self._layer("glance", hidden) + counted, hidden).reshape(batch, -1)
        overview = self._active("overview", self.xp.concat([overview, inputs.context], axis=1))
        hinted = self._layer("third", hidden) + self._layer("hint", overview)[:, None]
        hidden = hidden + self._active("fourth", hinted.clip(0))
        scores = 2 * self._layer("scores", hidden)
        energies, pooled = self._gather(scores, hidden, self._layer("levels", hidden), inputs.blocks, inputs)
        summary = self._active("summary", self.xp.concat([*pooled, energies, overview], axis=1))
        summary = summary + self._active("refine", summary)
        return FirstPass(energies + self._layer("energies", summary), hidden, summary)

    def predict(self, inputs: Inputs, down: Any, across: Any) -> Prediction:
        """`down` and `across` are the lattice's `neighbourhoods`."""
        xp, first = self.xp, self.first_pass(inputs)
        excess = inputs.blocks[..., :ENERGIES] - first.energies[:, None]
        prior = self._layer("prior", first.summary)
        hidden = self._layer("excess", excess) + self._layer("carry", first.hidden) + prior[:, None]
        hidden = self._active("judge", hidden.clip(0))
        nearby = self._nearby(hidden, inputs, down, across)
        hidden = hidden + self._active("compare", xp.concat([hidden, nearby], axis=2))
        weights = self._layer("weights", hidden)
        scores, by_level = 2 * weights[..., : _HEADS + LEVELS], weights[..., _HEADS + LEVELS :]
        energies, pooled = self._gather(scores, hidden, by_level, excess, inputs)
        summary = self._active("verdict", xp.concat([*pooled, energies, prior], axis=1))
        summary = summary + self._active("review", summary)
        corrections = self._layer("corrections", summary)
        curves = corrections[:, ENERGIES:-3].reshape(-1, LEVELS, 3)
        curves = (curves + self._layer("curve", first.summary)[..., None]).clip(-5, 5)
        place = self._layer("place", xp.concat([hidden, nearby, inputs.shares @ curves[..., :1]], axis=2))
        place = (place + self._layer("setting", summary)[:, None]).clip(0)
        # One gate for the picture lets even noise have a map that is quite flat.
        gate = 1 + xp.tanh(corrections[:, -1:])
        strength = (gate * self._layer("map", place)[..., 0]).clip(-9, 5)
        return Prediction(
            3 * (first.energies + corrections[:, :ENERGIES]), curves, strength, corrections[:, -3:-1]
        )

    def _layer(self, name: str, values: Any) -> Any:
        return values @ self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]

    def _active(self, name: str, values: Any) -> Any:
        return self._layer(name, values).clip(0)

    def _pooled(self, scores: Any, values: Any) -> Any:
        """(batch, scores, values): a mean over the blocks for each score, by its softmax."""
        scores = scores.mT
        shares = self.xp.exp((scores - self.xp.amax(scores, axis=2, keepdims=True)).clip(-60))
        return shares @ values / shares.sum(axis=2, keepdims=True)

    def _gather(
        self, scores: Any, hidden: Any, by_level: Any, energies: Any, inputs: Inputs
    ) -> tuple[Any, list[Any]]:
        """The mean energies, and the means of the hidden values over the picture and at each level."""
        overall = scores[..., :_HEADS] + inputs.log_weights[..., :1]
        pooled = (
            self._pooled(overall, hidden),
            self._pooled(scores[..., _HEADS:] + inputs.log_weights[..., 1:], by_level),
        )
        return self._pooled(overall[..., :1], energies[..., :ENERGIES])[:, 0], [
            part.reshape(len(part), -1) for part in pooled
        ]

    def _nearby(self, hidden: Any, inputs: Inputs, down: Any, across: Any) -> Any:
        """For each reach, how much weight lies round each block, and the weighted mean of some values."""
        xp, (batch, count, _), rows = self.xp, hidden.shape, down.shape[1]
        values = self._layer("nearby", hidden).reshape(batch, count, len(_REACHES), -1)
        counted = inputs.log_weights[..., :1, None] == 0
        weight = xp.exp(6 * xp.tanh(values[..., :1] / 3)) * counted
        sums = xp.moveaxis(xp.concat([weight, weight * values[..., 1:]], axis=3), 2, 1)
        sums = down @ sums.reshape(batch, len(_REACHES), rows, -1)
        sums = across[:, None] @ sums.reshape(batch, len(_REACHES), rows, count // rows, -1)
        weight = sums[..., :1] + 1e-4
        means = xp.concat([xp.log(weight) / 3, sums[..., 1:] / weight], axis=4)
        return xp.moveaxis(means, 1, 3).reshape(batch, count, -1)
