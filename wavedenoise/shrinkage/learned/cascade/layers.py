"""The steps of a stage, each on one row of patches.

Every array is (features, patches along the row), so lanes are neighbouring patches. Rows are a whole number
of COLUMN_STEP long. An argument that ends in `_at` is the first row of its array to use.
"""

from typing import Any

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import kernel_step
from wavedenoise.kernels.products import COLUMN_STEP
from wavedenoise.kernels.vectors import (
    LANES,
    at_most,
    floor,
    greater,
    high_half,
    integer_bits,
    integer_value,
    lesser,
    load,
    load_one,
    low_half,
    magnitude,
    mantissa,
    multiply_add,
    pack,
    root,
    spread,
    store,
    with_sign_of,
)
from wavedenoise.shrinkage.learned.cascade.layout import HIDDEN_LIMIT, KEPT, LIMIT, SCORE_KNEE

FEATURE_SCALE = 1024.0
HIDDEN_SCALE = 256.0
"""Fixed-point units of a layer's inputs."""

# Columns of a stage's table of subbands.
INVERSE, DEVIATION, VARYING, CUT_SIZE, CUT_LEFT, ADMIT_SIZE, ADMIT_LEFT, CUT_STD, ADMIT_STD = range(9)
# Rows that follow a patch's coefficients: one a channel for its noise level and for the inverse, two for the
# slopes of its colour axes, and one a subband for sizes. A grain adds two more a subband.
LEVEL, INVERSE_LEVEL, SLOPES, SIZES = 0, 3, 6, 8
_LN_2 = 0.6931471805599453


@kernel_step
def _log1p(x: Any) -> Any:
    """Approximate ln(1 + x) to 1e-4, from the float's bit pattern and a polynomial correction."""
    part = mantissa(x + 1.0)
    bow = multiply_add(multiply_add(part, -0.05437093, 0.43393244), part, -1.44059216)
    bow = multiply_add(multiply_add(bow, part, 2.09968934), part, -1.03857926 - 127 * _LN_2)
    return multiply_add(integer_value(x + 1.0), _LN_2 * 2.0**-23, bow)


@kernel_step
def _exp(x: Any) -> Any:
    """Approximate the exponential to a relative 1e-5, by building the float's bit pattern."""
    octaves = lesser(greater(x * (1 / _LN_2), -60.0), 60.0)
    part = octaves - floor(octaves)
    bow = multiply_add(multiply_add(part, 0.013686, 0.065439), part, 0.307004) * (part - 1.0)
    return integer_bits(multiply_add(multiply_add(bow, part, octaves), 2.0**23, 127 * 2.0**23))


@kernel_step
def rough_power(octaves: Any) -> Any:
    """Approximate a power of 2 to a relative 3e-3, which is enough for a gain."""
    octaves = lesser(greater(octaves, -60.0), 60.0)
    part = octaves - floor(octaves)
    bits = multiply_add(octaves, 2.0**23, 127 * 2.0**23)
    return integer_bits(multiply_add(multiply_add(part, 0.3398 * 2.0**23, -0.3398 * 2.0**23), part, bits))


@kernel_step
def combine_rows(
    weights: Floats, values: Floats, start: int, offsets: Array, out: Floats, out_at: int, out_step: int
) -> None:
    """Multiply the rows at `start + offsets` in `values` by `weights`, into rows `out_step` apart."""
    for row in range(0, weights.shape[0], 4):
        for j in range(0, out.shape[1], COLUMN_STEP):
            a = b = c = d = e = f = g = h = spread(0.0)
            for k in range(weights.shape[1]):
                left, right = load(values, start, offsets[k] + j), load(values, start, offsets[k] + j + LANES)
                w, x = load_one(weights, row, k), load_one(weights, row + 1, k)
                y, z = load_one(weights, row + 2, k), load_one(weights, row + 3, k)
                a, b = multiply_add(w, left, a), multiply_add(w, right, b)
                c, d = multiply_add(x, left, c), multiply_add(x, right, d)
                e, f = multiply_add(y, left, e), multiply_add(y, right, f)
                g, h = multiply_add(z, left, g), multiply_add(z, right, h)
            at = out_at + row * out_step
            for left, right in ((a, b), (c, d), (e, f), (g, h)):
                store(out, at, j, left)
                store(out, at, j + LANES, right)
                at += out_step


@kernel_step
def to_scores(residuals: Floats, at: int, count: int, score: float, centre: float) -> None:
    """Bend speckle's residuals from the log towards the ratio (see `StageShape.score`)."""
    for row in range(at, at + count):
        for j in range(0, residuals.shape[1], LANES):
            ratio = load(residuals, row, j) - centre
            bent = (_exp(lesser(ratio, SCORE_KNEE) * score) - 1.0) * (1 / score)
            store(residuals, row, j, bent + greater(ratio - SCORE_KNEE, 0.0))


@kernel_step
def note_levels(curve: Floats, mapped: Floats, row: int, values: Floats, at: int, count: int) -> None:
    """Store each patch's noise level in each channel, from its brightness and from that row of the map.

    `curve` holds ramps: start, inverse length, and a rise for each channel.
    """
    for channel in range(curve.shape[1] - 2):
        for j in range(0, values.shape[1], LANES):
            variance = load_one(curve, 0, 2 + channel)
            for k in range(1, curve.shape[0]):
                along = (load(values, at, j) - load_one(curve, k, 0)) * load_one(curve, k, 1)
                along = lesser(greater(along, 0.0), 1.0)
                variance = multiply_add(along, load_one(curve, k, 2 + channel), variance)
            level = root(variance * load(mapped, row, j))
            store(values, at + 2 * count + LEVEL + channel, j, level)
            store(values, at + 2 * count + INVERSE_LEVEL + channel, j, 1.0 / level)


@kernel_step
def to_sigmas(subbands: Floats, values: Floats, at: int) -> None:
    """Put the estimate's and the residual's coefficients in σ, and set the estimate's mean to zero."""
    count = subbands.shape[0]
    for subband in range(count):
        scale, varying = load_one(subbands, subband, INVERSE), load_one(subbands, subband, VARYING)
        inverse_at = at + 2 * count + INVERSE_LEVEL + subband // KEPT**2
        for j in range(0, values.shape[1], LANES):
            inverse = load(values, inverse_at, j) * scale
            store(values, at + subband, j, load(values, at + subband, j) * varying * inverse)
            store(values, at + count + subband, j, load(values, at + count + subband, j) * inverse)


@kernel_step
def describe_patches(count: int, values: Floats, at: int, sizes: Floats, signed: Floats) -> None:
    """Note the sizes of that many coefficients, and pack the network's inputs."""
    sizes_at = at + 2 * count + SIZES
    for pair in range(0, count, 2):
        for j in range(0, values.shape[1], LANES):
            first, second = load(values, at + pair, j), load(values, at + pair + 1, j)
            store(values, sizes_at + pair, j, _log1p(magnitude(first)))
            store(values, sizes_at + pair + 1, j, _log1p(magnitude(second)))
        for j in range(0, values.shape[1], LANES):
            first = _pack_sizes(values, at, count, pair, sizes, j)
            store(signed, pair // 2, j, pack(first, _pack_sizes(values, at, count, pair + 1, sizes, j)))


@kernel_step
def _pack_sizes(values: Floats, at: int, count: int, subband: int, sizes: Floats, j: int) -> Any:
    """Pack one subband's two sizes, and return the estimate's size with its sign."""
    size = at_most(load(values, at + 2 * count + SIZES + subband, j), 31.0) * FEATURE_SCALE
    left_size = at_most(magnitude(load(values, at + count + subband, j)), LIMIT) * FEATURE_SCALE
    store(sizes, subband, j, pack(size, left_size))
    return with_sign_of(size, load(values, at + subband, j))


@kernel_step
def start_hidden(
    signed: Floats, count: int, carried: Floats, carried_at: int, column: int, hidden: Floats, at: int
) -> None:
    """Start the hidden values as the previous stage's, from `column` on, plus `count` projections' sizes."""
    for k in range(0, 2 * count, 2):
        for j in range(0, hidden.shape[1], LANES):
            pair = load(carried, carried_at + k // 2, column + j) if carried_at >= 0 else spread(0.0)
            first, second = low_half(pair) * (1 / HIDDEN_SCALE), high_half(pair) * (1 / HIDDEN_SCALE)
            if k < count:
                first = first + magnitude(load(signed, k, j))
                second = second + magnitude(load(signed, k + 1, j))
            store(hidden, at + k, j, first)
            store(hidden, at + k + 1, j, second)


@kernel_step
def look_around(taps: Floats, hidden: Floats, above: int, level: int, below: int, packed: Floats) -> None:
    """Filter each hidden value over 3 × 3 patches, and rectify it. A row of `taps` ends in its bias."""
    for k in range(taps.shape[0]):
        # The taps are taken for one value at a time, so that they stay in registers.
        up, across, down = _three(taps, k, 0), _three(taps, k, 3), _three(taps, k, 6)
        bias = load_one(taps, k, 9)
        for j in range(0, hidden.shape[1], LANES):
            # There are three short sums, since one long one would wait for each of its terms in turn.
            total = _filtered(up, hidden, above + k, j) + _filtered(down, hidden, below + k, j)
            total = total + (_filtered(across, hidden, level + k, j) + bias)
            total = at_most(greater(total, 0.0), HIDDEN_LIMIT * HIDDEN_SCALE)
            store(packed, k // 2, j, pack(load(packed, k // 2, j), total) if k % 2 else total)


@kernel_step
def _three(taps: Floats, k: int, first: int) -> tuple[Any, Any, Any]:
    return load_one(taps, k, first), load_one(taps, k, first + 1), load_one(taps, k, first + 2)


@kernel_step
def _filtered(taps: Any, hidden: Floats, row: int, j: int) -> Any:
    total = multiply_add(taps[1], load(hidden, row, j), taps[0] * load(hidden, row, j - 1))
    return multiply_add(taps[2], load(hidden, row, j + 1), total)


@kernel_step
def pack_hidden(hidden: Floats, at: int, width: int, packed: Floats) -> None:
    """Saturate the hidden values and pack them. The two may be the same rows of one array."""
    for k in range(0, width, 2):
        for j in range(0, hidden.shape[1], LANES):
            first = lesser(greater(load(hidden, at + k, j), -HIDDEN_LIMIT), HIDDEN_LIMIT)
            second = lesser(greater(load(hidden, at + k + 1, j), -HIDDEN_LIMIT), HIDDEN_LIMIT)
            store(packed, k // 2, j, pack(first * HIDDEN_SCALE, second * HIDDEN_SCALE))


@kernel_step
def shrink_patches(
    subbands: Floats,
    logits: Floats,
    values: Floats,
    at: int,
    changes: Floats,
    changes_at: int,
    in_sigmas: bool,
) -> None:
    """Compute the change to each coefficient, in σ or in the picture's units. A gain is 1 / (1 + 2^logit)."""
    count, length = subbands.shape[0], values.shape[1]
    for subband in range(count):
        cut_size, cut_left = load_one(subbands, subband, CUT_SIZE), load_one(subbands, subband, CUT_LEFT)
        admit_size = load_one(subbands, subband, ADMIT_SIZE)
        admit_left = load_one(subbands, subband, ADMIT_LEFT)
        varying, std = load_one(subbands, subband, VARYING), load_one(subbands, subband, DEVIATION)
        level_at = at + 2 * count + LEVEL + subband // KEPT**2
        # Three short loops overlap in the processor far better than one long one.
        for j in range(0, length, LANES):
            size = load(values, at + 2 * count + SIZES + subband, j)
            left_size = at_most(magnitude(load(values, at + count + subband, j)), LIMIT)
            cut = multiply_add(size, cut_size, multiply_add(left_size, cut_left, load(logits, subband, j)))
            admit = multiply_add(left_size, admit_left, load(logits, count + subband, j))
            store(logits, subband, j, cut)
            store(logits, count + subband, j, multiply_add(size, admit_size, admit))
        for j in range(0, length, LANES):
            store(logits, subband, j, rough_power(load(logits, subband, j)) + 1.0)
            store(logits, count + subband, j, rough_power(load(logits, count + subband, j)) + 1.0)
        for j in range(0, length, LANES):
            admitted = load(values, at + count + subband, j) / load(logits, count + subband, j)
            mixed = multiply_add(admitted, varying, load(values, at + subband, j))
            change = admitted - lesser(greater(mixed, -LIMIT), LIMIT) / load(logits, subband, j)
            if not in_sigmas:
                change = change * (load(values, level_at, j) * std)
            store(changes, changes_at + subband, j, change)
