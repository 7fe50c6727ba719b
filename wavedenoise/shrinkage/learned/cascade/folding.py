"""Folds one picture's noise into a cascade's weights, and puts its layers in fixed point."""

from functools import lru_cache, partial

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.products import fixed_point, with_added_bias
from wavedenoise.shrinkage.learned.cascade.grain import StageGrain
from wavedenoise.shrinkage.learned.cascade.layers import DEVIATION, FEATURE_SCALE, HIDDEN_SCALE, INVERSE
from wavedenoise.shrinkage.learned.cascade.layout import FULL_TURN, KEPT, QUIETEST_SUBBAND, score_centre
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel
from wavedenoise.shrinkage.learned.cascade.sweep import StageWeights
from wavedenoise.shrinkage.protocol import BrightnessCurve, PictureStatistics

# Training has the sigmoid of twice a logit, and the kernels 1 / (1 + 2^logit).
_TO_OCTAVES = -2 / np.log(2)


def fold(
    model: CascadeModel, index: int, statistics: PictureStatistics, sigma: float
) -> tuple[StageWeights, StageGrain | None]:
    """Return the weights of stage `index` for the picture's noise, whose σ over all channels is `sigma`.

    The second value follows a spectrum that changes over the picture, if it does.
    """
    shape, weight, plain = model.stages[index], partial(model.weight, index), _plain(model, index)
    filters = list(plain.analysis)
    std = np.concatenate([noise.stds(filters, filters).ravel() for noise in statistics.noise])
    lengths = np.linalg.norm(plain.analysis, axis=1)
    least = QUIETEST_SUBBAND * (sigma * np.outer(lengths, lengths).ravel()) + 1e-9 * sigma
    std = np.maximum(std, np.tile(least, model.channels))
    log_std = np.log(std / sigma)
    looks = statistics.looks if model.purpose == "speckle" else None
    subbands = plain.subbands.copy()
    subbands[:, INVERSE], subbands[:, DEVIATION] = 1 / std, std
    from_spectrum = weight("spectrum.weight") @ np.append(log_std, np.log(sigma) if looks else 0)
    weights = plain._replace(
        subbands=subbands,
        curve=_ramps(statistics.curve, shape.patch, model.channels),
        turns=_turns(std) if shape.turns else plain.turns,
        sizes=with_added_bias(plain.sizes, from_spectrum),
        gains=with_added_bias(plain.gains, _TO_OCTAVES * (weight("own")[:, 2] * log_std)),
        score=float(shape.score) if looks else 0.0,
        score_centre=score_centre(looks, shape.score) if looks else 0.0,
    )
    if not (statistics.map and statistics.map.grain):
        return weights, None
    variance = np.square(subbands[:, DEVIATION], dtype=float).reshape(model.channels, -1, 1)
    return weights, StageGrain(
        statistics.map.grain,
        _floats(np.array([noise.by_bins(plain.analysis) for noise in statistics.noise]) / variance),
        _floats(least[:, None] ** 2 / variance),
        _floats(weight("spectrum.weight")[:, :-1]),
    )


@lru_cache(maxsize=64)
def _plain(model: CascadeModel, index: int) -> StageWeights:
    """Convert the part of a stage's weights that does not depend on the noise."""
    shape, weight = model.stages[index], partial(model.weight, index)
    own = _TO_OCTAVES * weight("own")
    varying = np.arange(own.shape[2]) % (KEPT * KEPT) > 0
    gains, gain_bias = (
        _TO_OCTAVES * np.concatenate([weight(f"cut.{part}"), weight(f"admit.{part}")])
        for part in ("weight", "bias")
    )
    sizes = np.stack([weight("magnitudes.weight"), weight("residuals.weight")], axis=2)
    blocks = range(shape.blocks)
    taps = [
        np.column_stack([weight(f"neighbours.{b}.weight").reshape(-1, 9), weight(f"neighbours.{b}.bias")])
        for b in blocks
    ]
    refines = index + 1 < len(model.stages) and model.stages[index + 1].patch < shape.patch
    return StageWeights(
        analysis=_floats(weight("analysis")),
        synthesis=_floats(np.concatenate(np.split(weight("synthesis"), 2, axis=1)).T),
        subbands=_floats(
            np.column_stack([*np.ones((2, len(varying))), varying, *own[0, :2], *own[1, :2], *own[:, 2]])
        ),
        curve=_ramps(None, shape.patch, model.channels),
        turns=_floats(np.zeros((0, 1))),
        sizes=fixed_point(sizes.reshape(shape.width, -1), weight("magnitudes.bias"), FEATURE_SCALE),
        signed=fixed_point(weight("signed.weight"), 0, FEATURE_SCALE),
        neighbours=_floats(np.stack(taps) * HIDDEN_SCALE),
        mixes=np.stack(
            [
                fixed_point(weight(f"mixes.{b}.weight"), weight(f"mixes.{b}.bias"), HIDDEN_SCALE)
                for b in blocks
            ]
        ),
        gains=fixed_point(gains, gain_bias, HIDDEN_SCALE),
        onward=fixed_point(
            model.weight(index + 1, "carry.weight") if refines else np.zeros((0, 2)), 0, HIDDEN_SCALE
        ),
        score=0.0,
        score_centre=0.0,
    )


def _floats(array: Array) -> Floats:
    return np.array(array, np.float32, order="C")


def _turns(std: Array) -> Floats:
    luma, red, green = std.reshape(3, -1, 1)
    return _floats(np.minimum(np.sqrt(red * green) / (luma * FULL_TURN), 1))


def _ramps(curve: BrightnessCurve | None, patch: int, channels: int) -> Floats:
    """Express the curve as a constant and a sum of ramps, as a function of a patch's first coefficient."""
    if curve is None:
        return _floats(np.array([[0, 0, *[1] * channels]]))
    knots = curve.brightness * patch
    ramps = np.column_stack([knots[:-1], 1 / np.diff(knots), np.diff(curve.variance).T])
    return _floats(np.vstack([[0, 0, *curve.variance[:, 0]], ramps]))
