"""The cascade in PyTorch: the plain statement that the kernels of `shrinkage.cascade` are tested against.

Crops wrap round at their edges, so that every pixel of a small crop counts. Tensors of coefficients are
(batch, patch rows, patch columns, features).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.spectrum import BINS, CELLS, FREQUENCIES, SPREAD
from wavedenoise.shrinkage.learned.cascade.layout import (
    HIDDEN_LIMIT,
    KEPT,
    LIMIT,
    QUIETEST_SUBBAND,
    SCORE_KNEE,
    StageShape,
    dct_basis,
)
from wavedenoise.training.cascade.colour_axes import ColourAxes


class Conditions(NamedTuple):
    """What the cascade is told of each crop's noise. Crops are in units of its σ."""

    power: Tensor
    """(batch, channels, CELLS, CELLS)."""
    brightness: Tensor
    variance: Tensor
    """These two are the brightness curves: (batch, knots) and (batch, channels, knots)."""
    map: Tensor
    """(batch, rows, columns): the factor on the variance at each pixel."""
    log_speckle: Tensor
    """The log of speckle's σ, which stands for its looks; zero for other noise. (batch,)."""
    score_centres: Tensor
    """(batch, stages), in nepers."""
    grain: Tensor | None = None
    """(batch, block rows, block columns, channels, bins): the factor on the power in each block."""


def constant(values: Tensor) -> Tensor:
    """Mark a module's tensor as one that moves with it to a device, but is neither trained nor stored."""
    return nn.Buffer(values, persistent=False)


class Layer(nn.Linear):
    """Works in the precision of its input."""

    kept: Tensor | None
    """Which weights count, while it is being pruned."""

    def __init__(self, inputs: int, outputs: int, bias: bool = True) -> None:
        super().__init__(inputs, outputs, bias)
        self.register_buffer("kept", None)

    def masked(self) -> Tensor:
        return self.weight if self.kept is None else self.weight * self.kept

    def forward(self, input: Tensor) -> Tensor:
        bias = None if self.bias is None else self.bias.to(input.dtype)
        return functional.linear(input, self.masked().to(input.dtype), bias)


class PatchFilters(nn.Module):
    """The learned transform of a patch, along one side."""

    def __init__(self, patch: int) -> None:
        super().__init__()
        self.analysis_change = nn.Parameter(torch.zeros(KEPT * patch))
        self.synthesis_change = nn.Parameter(torch.zeros(KEPT * patch))
        self._basis = constant(torch.from_numpy(dct_basis(patch, KEPT)))
        self._window = constant(0.1 + 0.8 * torch.sin(torch.pi * (torch.arange(patch) + 0.5) / patch) ** 2)
        phases = torch.from_numpy(2 * np.pi * np.outer(np.arange(patch), FREQUENCIES)).float()
        self._waves = constant(torch.stack([phases.cos(), phases.sin()]))
        self._spread = constant(torch.from_numpy(SPREAD).float())

    def filters(self) -> tuple[Tensor, Tensor]:
        """Analysis and synthesis, (KEPT, patch). They start as the DCT and its windowed inverse."""
        step = 0.5 / self._basis.shape[1] ** 0.5
        change = self.analysis_change.view(KEPT, -1)[1:] * step
        # The first filter stays the mean and the others stay blind to it, so no offset can matter.
        analysis = self._basis + functional.pad(change - change.mean(1, keepdim=True), (0, 0, 1, 0))
        return analysis, self._basis * self._window + self.synthesis_change.view(KEPT, -1) * step

    def stds(self, analysis: Tensor, power: Tensor) -> Tensor:
        """The σ of each subband, (batch, features)."""
        energy = (analysis @ self._waves).square().sum(0) / CELLS
        return (energy @ power @ energy.T).flatten(1).sqrt()

    def local_stds(self, analysis: Tensor, power: Tensor, grain: Tensor) -> Tensor:
        """Return the σ of each subband in each block of a grain, (batch, rows, columns, features)."""
        energy = (analysis @ self._waves).square().sum(0) / CELLS
        parts = (energy[:, None] * self._spread.T).flatten(0, 1)
        weights = (parts @ power @ parts.T).view(*power.shape[:2], KEPT, BINS, KEPT, BINS)
        weights = weights.transpose(3, 4).reshape(*power.shape[:2], KEPT**2, BINS**2)
        return torch.einsum("bcsk,bijck->bijcs", weights, grain).flatten(3).sqrt()


class Stage(PatchFilters):
    def __init__(self, channels: int, shape: StageShape, previous: StageShape | None) -> None:
        super().__init__(shape.patch)
        self.shape, self.first = shape, previous is None
        subbands, width = channels * KEPT * KEPT, shape.width
        self.magnitudes = Layer(subbands, width)
        self.signed = Layer(subbands, width // 2, bias=False)
        self.residuals = Layer(subbands, width, bias=False)
        self.spectrum = Layer(subbands + 1, width, bias=False)
        coarser = previous is not None and previous.patch > shape.patch
        self.carry = Layer(previous.width, 4 * width, bias=False) if previous and coarser else None
        self.neighbours = nn.ModuleList(nn.Conv2d(width, width, 3, groups=width) for _ in range(shape.blocks))
        self.mixes = nn.ModuleList(Layer(width, width) for _ in range(shape.blocks))
        self.cut, self.admit = Layer(width, subbands), Layer(width, subbands)
        # How each gain follows its own coefficient, residual and σ: `width` cannot carry them all.
        self.own = nn.Parameter(torch.zeros(2, 3, subbands))
        with torch.no_grad():
            self.spectrum.weight.mul_(0.2)
            for layer in (self.cut, self.admit):
                layer.weight.mul_(0.1)
                layer.bias.fill_(-0.5)
        self._varying = constant((torch.arange(subbands) % (KEPT * KEPT) > 0).float())

    def forward(
        self, estimate: Tensor, residual: Tensor, carried: Tensor | None, told: Conditions, low: torch.dtype
    ) -> tuple[Tensor, Tensor]:
        analysis, synthesis = self.filters()
        usual, spread = (each.to(low) for each in self._noise_stds(analysis.detach(), told))
        analysis = torch.kron(analysis, analysis).T
        exact = (self._patches(estimate) @ analysis).flatten(3)
        level = _interpolate(exact[..., 0].detach() / self.shape.patch, told.brightness, told.variance)
        stride, centre = self.shape.stride, self.shape.shift - self.shape.stride
        level = level * told.map.roll((centre, centre), (1, 2))[:, ::stride, ::stride, None]
        inverse = (level.rsqrt().to(low)[..., None] / spread.unflatten(3, (-1, KEPT * KEPT))).flatten(3)
        values = exact.to(low) * (inverse * self._varying.to(low))
        axes = ColourAxes(values, usual) if self.shape.turns else None
        values = axes.enter(values) if axes else values
        sizes = torch.log1p(values.abs())
        log_std = spread.log()
        hidden = self.magnitudes(sizes)
        log_speckle = told.log_speckle.to(low).view(-1, 1, 1, 1).expand(*log_std.shape[:3], 1)
        hidden = hidden + self.spectrum(torch.cat([log_std, log_speckle], 3))
        hidden = hidden + functional.pad(
            self.signed(sizes * values.detach().sign()).abs(), (0, self.shape.width // 2)
        )
        own = self.own.to(low)
        if not self.first:
            left = (self._patches(residual.to(low)) @ analysis.to(low)).flatten(3) * inverse
            left = axes.enter(left) if axes else left
            left_sizes = left.abs().clamp(max=LIMIT)
            hidden = hidden + self.residuals(left_sizes) + self._carried(carried)
        # On the finest grid the rim is a small share, and zeros round it cost less than wrapping.
        wrap = self.shape.patch > KEPT
        for neighbours, mix in zip(self.neighbours, self.mixes, strict=True):
            hidden = hidden + mix(functional.hardtanh(_depthwise(neighbours, hidden, wrap), 0, HIDDEN_LIMIT))
        gate = functional.hardtanh(hidden, -HIDDEN_LIMIT, HIDDEN_LIMIT)
        cut = torch.addcmul(self.cut(gate) + own[0, 2] * log_std, own[0, 0], sizes)
        if self.first:
            change = -torch.sigmoid(2 * cut) * values.clamp(-LIMIT, LIMIT)
        else:
            admit = torch.addcmul(self.admit(gate) + own[1, 2] * log_std, own[1, 0], sizes)
            change = torch.sigmoid(2 * torch.addcmul(admit, own[1, 1], left_sizes)) * left
            cut = torch.sigmoid(2 * torch.addcmul(cut, own[0, 1], left_sizes))
            change = torch.addcmul(
                change, cut, (values + change * self._varying.to(low)).clamp(-LIMIT, LIMIT), value=-1
            )
        change = axes.leave(change) if axes else change
        patches = (change / inverse).unflatten(3, (-1, KEPT * KEPT)) @ torch.kron(synthesis, synthesis).to(
            low
        )
        return estimate + self._overlapped(patches), gate

    def _noise_stds(self, analysis: Tensor, told: Conditions) -> tuple[Tensor, Tensor]:
        """Return the σ of each subband over the picture, and in each patch."""
        lengths = analysis.norm(dim=1)
        least = QUIETEST_SUBBAND * torch.outer(lengths, lengths).flatten().repeat(told.power.shape[1])
        usual = self.stds(analysis, told.power)[:, None, None].maximum(least)
        if told.grain is None:
            return usual, usual
        logs = self.local_stds(analysis, told.power, told.grain).maximum(least).log()
        for axis in (1, 2):
            count = logs.shape[axis]
            centres = (
                torch.arange(1, count * SIDE // self.shape.stride + 1) * self.shape.stride - self.shape.shift
            )
            places = ((centres - (SIDE - 1) / 2) / SIDE).clamp(0, count - 1)
            shares = functional.relu(1 - (places[:, None] - torch.arange(count)).abs())
            logs = (shares @ logs.flatten(2)).unflatten(2, logs.shape[2:]) if axis == 1 else shares @ logs
        return usual, logs.exp()

    def _carried(self, hidden: Tensor | None) -> Tensor:
        """The previous stage's hidden values on this stage's grid."""
        assert hidden is not None
        if self.carry is None:
            return hidden
        batch, rows, columns, _ = hidden.shape
        quarters = self.carry(hidden).view(batch, rows, columns, 2, 2, -1)
        finer: Tensor = quarters.transpose(2, 3).reshape(batch, 2 * rows, 2 * columns, -1)
        return finer.roll((1, 1), (1, 2))

    def _patches(self, picture: Tensor) -> Tensor:
        """(batch, channels, rows, columns) to (batch, patch rows, patch columns, channels, pixels)."""
        stride, shift = self.shape.stride, self.shape.shift
        cells = picture.roll((shift, shift), (2, 3)) if shift else picture
        cells = cells.unflatten(2, (-1, stride))
        cells = (
            torch.cat([cells, cells.roll(-1, 2)], 3)
            .unflatten(4, (-1, stride))
            .permute(0, 2, 4, 1, 3, 5)
            .contiguous()
        )
        return torch.cat([cells, cells.roll(-1, 2)], 5).flatten(4)

    def _overlapped(self, patches: Tensor) -> Tensor:
        """The transpose of `_patches`."""
        top, bottom = patches.unflatten(4, (2, -1)).unbind(4)
        cells = (top + bottom.roll(1, 1)).unflatten(4, (self.shape.stride, 2, -1))
        left, right = cells.permute(5, 0, 3, 1, 4, 2, 6).contiguous().unbind(0)
        picture: Tensor = (left + right.roll(1, 4)).flatten(4).flatten(2, 3)
        return picture.roll((-self.shape.shift,) * 2, (2, 3)) if self.shape.shift else picture


class Cascade(nn.Module):
    def __init__(self, channels: int, shapes: Sequence[StageShape]) -> None:
        super().__init__()
        self.channels, self.shapes = channels, tuple(shapes)
        self.stages = nn.ModuleList(
            Stage(channels, *pair) for pair in zip(shapes, (None, *shapes), strict=False)
        )

    def forward(self, noisy: Tensor, told: Conditions, low: torch.dtype = torch.float32) -> Tensor:
        """`low` is the precision of everything but the estimate itself."""
        estimate, hidden = noisy, None
        for index, (stage, shape) in enumerate(zip(self.stages, self.shapes, strict=True)):
            residual = noisy - estimate
            if shape.score:
                nepers = told.log_speckle.exp().view(-1, 1, 1, 1)
                ratio = residual * nepers - told.score_centres[:, index, None, None, None]
                score = torch.expm1(shape.score * ratio.clamp(max=SCORE_KNEE)) / shape.score
                residual = (score + functional.relu(ratio - SCORE_KNEE)) / nepers
            estimate, hidden = stage(estimate, residual, hidden, told, low)
        return estimate


def stored_weights(network: nn.Module) -> dict[str, Array]:
    # Half precision halves the file; the filters keep full precision so that they stay blind to an offset.
    arrays = {name: weight.half().numpy() for name, weight in network.state_dict().items()}
    with torch.no_grad():
        for name, stage in network.named_modules():
            if isinstance(stage, PatchFilters):
                arrays[f"{name}.analysis"], arrays[f"{name}.synthesis"] = (f.numpy() for f in stage.filters())
    return arrays


def low_precision(device: str) -> torch.dtype:
    """Return the narrowest type that the device multiplies quickly."""
    is_quick = torch.cuda.is_bf16_supported() if device == "cuda" else torch.cpu._is_avx512_bf16_supported()
    return torch.bfloat16 if is_quick else torch.float32


def _depthwise(layer: nn.Module, hidden: Tensor, wrap: bool) -> Tensor:
    assert isinstance(layer, nn.Conv2d) and layer.bias is not None
    if wrap:
        hidden = torch.cat([hidden[:, -1:], hidden, hidden[:, :1]], 1)
        hidden = torch.cat([hidden[:, :, -1:], hidden, hidden[:, :, :1]], 2)
    weight, bias = layer.weight.to(hidden.dtype), layer.bias.to(hidden.dtype)
    return functional.conv2d(
        hidden.permute(0, 3, 1, 2), weight, bias, padding=int(not wrap), groups=len(bias)
    ).permute(0, 2, 3, 1)


def _interpolate(values: Tensor, knots: Tensor, heights: Tensor) -> Tensor:
    """`numpy.interp`, with one curve for each channel of each item of the batch. Channels come last."""
    along = (values.flatten(1)[..., None] - knots[:, None, :-1]) / knots.diff()[:, None]
    return (heights[..., :1].mT + along.clamp(0, 1) @ heights.diff().mT).view(*values.shape, -1)
