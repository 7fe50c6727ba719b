"""The estimator's network. `xp` is NumPy or PyTorch, so that training and use share this one statement.

The first pass weighs the blocks by how much they look like noise alone, and gives a spectrum. That is all
that speckle needs. The second looks again at each block, now against that spectrum and beside its
neighbours. The third compares each block with those near it and those like it, and says how the strength and
the spectrum differ there. Arrays are (batch, blocks, features), with the blocks of a lattice row by row.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from wavedenoise.noise.blocks import BIN_SHARES
from wavedenoise.noise.learned.features import (
    BLOCK_FEATURES,
    CONTEXT_FEATURES,
    ENERGIES,
    LEFT_OUT,
    LEVELS,
    SIGNS,
)
from wavedenoise.noise.learned.places import NOTES, QUARTER_FEATURES, REACHES, Places

_HEADS = 4
"""The number of attention heads that weigh the blocks over the whole picture."""
_WIDTH, _LEVEL_WIDTH, _SUMMARY, _NEARBY, _PLACE = 64, 12, 160, 12, 32
_POOLED = _HEADS * _WIDTH + LEVELS * _LEVEL_WIDTH + ENERGIES
_ROUNDS, _LOCAL_WIDTH, _LOCAL_NEARBY, _GRAINS, _QUARTER_WIDTH = 2, 96, 16, 16, 16
_GROUPS, _GROUP_WIDTH = 4, 24
"""Blocks that are alike share their evidence in so many groups."""
_BIN_SHARES = tuple(BIN_SHARES.tolist())
_AROUND = len(REACHES) * (1 + _LOCAL_NEARBY)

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
    "nearby": (_WIDTH, len(REACHES) * (1 + _NEARBY)),
    "compare": (_WIDTH + len(REACHES) * (1 + _NEARBY), _WIDTH),
    "weights": (_WIDTH, _HEADS + LEVELS + _LEVEL_WIDTH),
    "verdict": (_POOLED + _WIDTH, _SUMMARY),
    "review": (_SUMMARY, _SUMMARY),
    "corrections": (_SUMMARY, ENERGIES + 3 * LEVELS + 3),
    "place": (_WIDTH + len(REACHES) * (1 + _NEARBY) + 1, _PLACE),
    "setting": (_SUMMARY, _PLACE),
    "map": (_PLACE, 1),
}
THIRD_LAYERS = {
    "residue": (ENERGIES + 4 * QUARTER_FEATURES + NOTES + LEVELS + 1 + _WIDTH, _LOCAL_WIDTH),
    "brief": (_SUMMARY, _LOCAL_WIDTH),
    **{
        f"{name}_{index}": sizes
        for index in range(_ROUNDS)
        for name, sizes in {
            "near": (_LOCAL_WIDTH, _AROUND),
            "group": (_LOCAL_WIDTH, _GROUPS + _GROUP_WIDTH),
            "groups": (_GROUPS * (1 + _GROUP_WIDTH), _LOCAL_WIDTH),
            "mix": (_LOCAL_WIDTH + _AROUND + 1 + _GROUP_WIDTH, _LOCAL_WIDTH),
            "update": (_LOCAL_WIDTH, _LOCAL_WIDTH),
        }.items()
    },
    "heads": (_LOCAL_WIDTH, _HEADS),
    "conclusion": (_HEADS * _LOCAL_WIDTH + _SUMMARY, _SUMMARY),
    "amendments": (_SUMMARY, ENERGIES + 3 * LEVELS + 4),
    "risk": (_SUMMARY, 1),
    "local": (_LOCAL_WIDTH, 1 + _GRAINS),
    "grains": (_GRAINS, ENERGIES),
    "to_quarters": (_LOCAL_WIDTH, 4 * _QUARTER_WIDTH),
    "quarter": (QUARTER_FEATURES, _QUARTER_WIDTH),
    "detail": (_QUARTER_WIDTH, 1),
}
"""Inputs and outputs of each layer."""


class Inputs(NamedTuple):
    """The fields of `Features`, with a batch axis in front."""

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


class _SecondPass(NamedTuple):
    """The first fields are those of a `Prediction`, but the map has one value for each block."""

    energies: Any
    curves: Any
    map: Any
    bounds: Any
    hidden: Any
    summary: Any


class Prediction(NamedTuple):
    """Natural logs of variances. The log noise at a place is the sum of the first four fields."""

    energies: Any
    """(batch, 3, bins)."""
    curves: Any
    """(batch, LEVELS, 3)."""
    map: Any
    """(batch, blocks, 4): in each quarter of a block."""
    grain: Any
    """(batch, blocks, 3, bins)."""
    bounds: Any
    """(batch, 2): the first and the ninth decile of the truth over the prediction."""
    risk: Any
    """(batch,): the log odds that the result will be clearly worse than with the true noise."""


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

    def predict(self, inputs: Inputs, places: Places) -> Prediction:
        xp, second, (batch, count, _) = self.xp, self._second_pass(inputs, places), inputs.blocks.shape
        hidden = self._compared(second, inputs, places)
        pooled = self._pooled(2 * self._layer("heads", hidden) + LEFT_OUT * (1 - places.usable), hidden)
        summary = self._active("conclusion", xp.concat([pooled.reshape(batch, -1), second.summary], axis=1))
        amendments = self._layer("amendments", summary)
        gates, local = (1 + xp.tanh(amendments[:, None, -2:])) * places.placed, self._layer("local", hidden)
        strength = xp.exp(
            (second.map[..., None] * places.placed + 2 * gates[..., :1] * local[..., :1]).clip(-10, 10)
        )
        weight = places.usable
        sums = xp.concat([weight, weight * strength, weight * strength * local[..., 1:]], axis=2)
        sums = self._filtered(sums[:, None], places.down[:, -1:], places.across[:, -1:])[:, 0]
        grain = (gates[..., 1:] * sums[..., 2:] / sums[..., 1:2]) @ self.weights["grains.weight"]
        quarters = self._layer("to_quarters", hidden).reshape(batch, count, 4, -1)
        detail = self._layer("detail", (quarters + self._layer("quarter", places.quarters)).clip(0))[..., 0]
        return Prediction(
            (second.energies + 3 * amendments[:, :ENERGIES]).reshape(batch, 3, -1),
            (second.curves + amendments[:, ENERGIES:-4].reshape(batch, LEVELS, 3)).clip(-8, 8),
            xp.log(sums[..., 1:2] / sums[..., :1]) + (gates[..., :1] * places.dense * detail).clip(-6, 6),
            (2 * grain).clip(-6, 6).reshape(batch, count, 3, -1),
            second.bounds + amendments[:, -4:-2],
            self._layer("risk", summary)[:, 0],
        )

    def centred(self, prediction: Prediction, inputs: Inputs) -> Prediction:
        """Return the same noise, with the mean spectrum in `energies` and all local strength in `map`."""
        xp, (energies, curves, strength, grain, *_) = self.xp, prediction
        counted, exp_curves = xp.exp(inputs.log_weights[..., :1]), xp.exp(curves)
        # Grey has no chroma, whatever the network says of it.
        used = xp.concat([xp.ones_like(counted[:, :1]), *[inputs.blocks[:, :1, -2:-1]] * 2], axis=2)
        level, gains = xp.exp(strength).mean(axis=2, keepdims=True) * counted, xp.exp(grain)
        weight = level * (inputs.shares @ exp_curves)
        means = (weight[..., None] * gains).sum(axis=1) / weight.sum(axis=1)[..., None]
        curve_means = weight.sum(axis=1, keepdims=True) / level.sum(axis=1, keepdims=True)
        mean_level = xp.log(level.sum(axis=1, keepdims=True) / counted.sum(axis=1, keepdims=True))
        energies = energies.clip(-28, 28) + xp.log(means * curve_means.mT) + mean_level
        power = xp.exp(energies) * used.mT * xp.asarray(_BIN_SHARES, dtype=energies.dtype)
        power = power / power.sum(axis=(1, 2), keepdims=True)
        total = xp.log(((power / means)[:, None] * gains).sum(axis=(2, 3)))[..., None]
        return prediction._replace(
            energies=energies,
            curves=curves - xp.log(curve_means),
            map=strength + total - mean_level,
            grain=grain - xp.log(means)[:, None] - total[..., None],
        )

    def _second_pass(self, inputs: Inputs, places: Places) -> _SecondPass:
        xp, first = self.xp, self.first_pass(inputs)
        excess = inputs.blocks[..., :ENERGIES] - first.energies[:, None]
        prior = self._layer("prior", first.summary)
        hidden = self._layer("excess", excess) + self._layer("carry", first.hidden) + prior[:, None]
        hidden = self._active("judge", hidden.clip(0))
        nearby = self._nearby(self._layer("nearby", hidden), inputs.log_weights[..., :1] == 0, places)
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
        energies = 3 * (first.energies + corrections[:, :ENERGIES])
        return _SecondPass(energies, curves, strength, corrections[:, -3:-1], hidden, summary)

    def _compared(self, second: _SecondPass, inputs: Inputs, places: Places) -> Any:
        """Return each block's hidden values, once it has seen the blocks near it and those like it."""
        xp, (batch, count, _) = self.xp, inputs.blocks.shape
        expected = second.energies.reshape(batch, 1, 3, -1) + (inputs.shares @ second.curves)[..., None]
        excess = (inputs.blocks[..., :ENERGIES] - expected.reshape(batch, count, -1) / 3).clip(-3, 3)
        luma = excess[..., : ENERGIES // 3]
        chroma = excess[..., ENERGIES // 3 :] * inputs.blocks[:, :1, -2:-1]
        quarters = places.quarters.reshape(batch, count, -1)
        own = [quarters, places.notes, inputs.shares, second.map[..., None] / 3]
        hidden = self._layer("residue", xp.concat([luma, chroma, *own, second.hidden / 2], axis=2))
        hidden = (hidden + self._layer("brief", second.summary / 2)[:, None]).clip(0)
        for index in range(_ROUNDS):
            near = self._nearby(self._layer(f"near_{index}", hidden), places.usable, places)
            alike, groups = self._alike(self._layer(f"group_{index}", hidden), places.usable)
            mixed = self._layer(f"mix_{index}", xp.concat([hidden, near, alike], axis=2))
            mixed = (mixed + self._layer(f"groups_{index}", groups)[:, None]).clip(0)
            hidden = hidden + self._layer(f"update_{index}", mixed)
        return hidden

    def _layer(self, name: str, values: Any) -> Any:
        result = values.reshape(-1, values.shape[-1]) @ self.weights[f"{name}.weight"]
        result += self.weights[f"{name}.bias"]
        return result.reshape(*values.shape[:-1], -1)

    def _active(self, name: str, values: Any) -> Any:
        return self._layer(name, values).clip(0)

    def _pooled(self, scores: Any, values: Any) -> Any:
        """Average the values over the blocks by the softmax of each score, as (batch, scores, values)."""
        scores = scores.mT
        shares = self.xp.exp((scores - self.xp.amax(scores, axis=2, keepdims=True)).clip(-60))
        return shares @ values / shares.sum(axis=2, keepdims=True)

    def _gather(
        self, scores: Any, hidden: Any, by_level: Any, energies: Any, inputs: Inputs
    ) -> tuple[Any, list[Any]]:
        """Return the mean energies, and the means of the hidden values over the picture and at each level."""
        overall = scores[..., :_HEADS] + inputs.log_weights[..., :1]
        at_levels = scores[..., _HEADS:] + inputs.log_weights[..., 1:]
        pooled = self._pooled(overall, hidden), self._pooled(at_levels, by_level)
        mean_energies = self._pooled(overall[..., :1], energies[..., :ENERGIES])[:, 0]
        return mean_energies, [part.reshape(len(part), -1) for part in pooled]

    def _nearby(self, values: Any, counted: Any, places: Places) -> Any:
        """Return, for each reach, how much weight lies round each block, and the weighted means there."""
        xp, (batch, count, _) = self.xp, values.shape
        values = xp.moveaxis(values.reshape(batch, count, len(REACHES), -1), 2, 1)
        weight = xp.exp(6 * xp.tanh(values[..., :1] / 3)) * counted[:, None]
        sums = xp.concat([weight, weight * values[..., 1:]], axis=3)
        sums = self._filtered(sums, places.down[:, :-1], places.across[:, :-1])
        weight = sums[..., :1] + 1e-4
        means = xp.concat([xp.log(weight) / 3, sums[..., 1:] / weight], axis=3)
        return xp.moveaxis(means, 1, 2).reshape(batch, count, -1)

    def _filtered(self, values: Any, down: Any, across: Any) -> Any:
        """Filter (batch, filters, blocks, features) along both axes of the lattice."""
        (batch, filters, count, _), rows = values.shape, down.shape[-1]
        tall = down @ values.reshape(batch, filters, rows, -1)
        wide = across[:, :, None] @ tall.reshape(batch, filters, rows, count // rows, -1)
        return wide.reshape(values.shape)

    def _alike(self, values: Any, usable: Any) -> tuple[Any, Any]:
        """Sort the blocks softly into groups. Return each block's group's means, and those of all groups."""
        xp = self.xp
        members = xp.exp(8 * xp.tanh(values[..., :_GROUPS] / 4))
        members = members / members.sum(axis=2, keepdims=True)
        shares = (members * usable / usable.sum(axis=1, keepdims=True)).mT
        sizes = shares.sum(axis=2, keepdims=True) + 1e-3
        groups = xp.concat([xp.log(sizes) / 3, shares @ values[..., _GROUPS:] / sizes], axis=2)
        return members @ groups, groups.reshape(len(groups), -1)
