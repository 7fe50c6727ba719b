"""The cascade in PyTorch, which is trained, and which the kernels are tested against.

Crops wrap round at their edges, so that every pixel of a small crop counts. Tensors of coefficients are
(batch, patch rows, patch columns, features).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.array_types import Array
from wavedenoise.noise.blocks import SIDE
from wavedenoise.shrinkage.learned.cascade.layout import (
    FULL_TURN,
    HIDDEN_LIMIT,
    KEPT,
    LIMIT,
    QUIETEST_SUBBAND,
    SCORE_KNEE,
    TURN_PRIOR,
    StageShape,
)
from wavedenoise.shrinkage.learned.cascade.model import CascadeModel
from wavedenoise.training.layers import Depthwise, Linear, PatchFilters, constant


class AssumedNoise(NamedTuple):
    """The noise that the cascade is to assume in each crop. Crops are in units of its σ."""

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


class Stage(PatchFilters):
    def __init__(self, channels: int, shape: StageShape, previous: StageShape | None) -> None:
        super().__init__(shape.patch)
        self.shape, self.first = shape, previous is None
        subbands, width = channels * KEPT * KEPT, shape.width
        self.magnitudes = Linear(subbands, width)
        self.signed = Linear(subbands, width // 2, bias=False)
        self.residuals = Linear(subbands, width, bias=False)
        self.spectrum = Linear(subbands + 1, width, bias=False)
        coarser = previous is not None and previous.patch > shape.patch
        self.carry = Linear(previous.width, 4 * width, bias=False) if previous and coarser else None
        # On the finest grid the rim is a small share, and zeros round it cost less than wrapping.
        self.neighbours = nn.ModuleList(Depthwise(width, shape.patch > KEPT) for _ in range(shape.blocks))
        self.mixes = nn.ModuleList(Linear(width, width) for _ in range(shape.blocks))
        self.cut, self.admit = Linear(width, subbands), Linear(width, subbands)
        # Each gain also sees its own coefficient, residual and σ, since `width` cannot carry them all.
        self.own = nn.Parameter(torch.zeros(2, 3, subbands))
        with torch.no_grad():
            self.spectrum.weight.mul_(0.2)
            for layer in (self.cut, self.admit):
                layer.weight.mul_(0.1)
                layer.bias.fill_(-0.5)
        self._varying = constant((torch.arange(subbands) % (KEPT * KEPT) > 0).float())

    def forward(
        self,
        estimate: Tensor,
        residual: Tensor,
        carried: Tensor | None,
        assumed: AssumedNoise,
        low: torch.dtype,
    ) -> tuple[Tensor, Tensor]:
        analysis, synthesis = self.filters()
        usual, spread = (each.to(low) for each in self._noise_stds(analysis.detach(), assumed))
        analysis = torch.kron(analysis, analysis).T
        exact = (self._patches(estimate) @ analysis).flatten(3)
        level = _interpolate(exact[..., 0].detach() / self.shape.patch, assumed.brightness, assumed.variance)
        stride, centre = self.shape.stride, self.shape.shift - self.shape.stride
        level = level * assumed.map.roll((centre, centre), (1, 2))[:, ::stride, ::stride, None]
        inverse = (level.rsqrt().to(low)[..., None] / spread.unflatten(3, (-1, KEPT * KEPT))).flatten(3)
        values = exact.to(low) * (inverse * self._varying.to(low))
        axes = ColourAxes(values, usual) if self.shape.turns else None
        values = axes.enter(values) if axes else values
        sizes = torch.log1p(values.abs())
        log_std = spread.log()
        hidden = self.magnitudes(sizes)
        log_speckle = assumed.log_speckle.to(low).view(-1, 1, 1, 1).expand(*log_std.shape[:3], 1)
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
        for neighbours, mix in zip(self.neighbours, self.mixes, strict=True):
            hidden = hidden + mix(functional.hardtanh(neighbours(hidden), 0, HIDDEN_LIMIT))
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
        synthesis = torch.kron(synthesis, synthesis).to(low)
        patches = (change / inverse).unflatten(3, (-1, KEPT * KEPT)) @ synthesis
        return estimate + self._overlapped(patches), gate

    def _noise_stds(self, analysis: Tensor, assumed: AssumedNoise) -> tuple[Tensor, Tensor]:
        """Return the σ of each subband over the picture, and in each patch."""
        lengths = analysis.norm(dim=1)
        least = QUIETEST_SUBBAND * torch.outer(lengths, lengths).flatten().repeat(assumed.power.shape[1])
        usual = self.stds(analysis, assumed.power)[:, None, None].maximum(least)
        if assumed.grain is None:
            return usual, usual
        logs = self.local_stds(analysis, assumed.power, assumed.grain).maximum(least).log()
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
        """Bring the previous stage's hidden values to this stage's grid."""
        assert hidden is not None
        if self.carry is None:
            return hidden
        batch, rows, columns, _ = hidden.shape
        quarters = self.carry(hidden).view(batch, rows, columns, 2, 2, -1)
        finer: Tensor = quarters.transpose(2, 3).reshape(batch, 2 * rows, 2 * columns, -1)
        return finer.roll((1, 1), (1, 2))

    def _patches(self, picture: Tensor) -> Tensor:
        """Cut (batch, channels, rows, columns) into (batch, patch rows, patch columns, channels, pixels)."""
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
        """Add overlapping patches up to a picture. This is the transpose of `_patches`."""
        top, bottom = patches.unflatten(4, (2, -1)).unbind(4)
        cells = (top + bottom.roll(1, 1)).unflatten(4, (self.shape.stride, 2, -1))
        left, right = cells.permute(5, 0, 3, 1, 4, 2, 6).contiguous().unbind(0)
        picture: Tensor = (left + right.roll(1, 4)).flatten(4).flatten(2, 3)
        return picture.roll((-self.shape.shift,) * 2, (2, 3)) if self.shape.shift else picture


class CascadeNetwork(nn.Module):
    def __init__(self, channels: int, shapes: Sequence[StageShape]) -> None:
        super().__init__()
        self.channels, self.shapes = channels, tuple(shapes)
        self.stages = nn.ModuleList(
            Stage(channels, *pair) for pair in zip(shapes, (None, *shapes), strict=False)
        )

    @classmethod
    def of(cls, model: CascadeModel) -> Self:
        network = cls(model.channels, model.stages)
        network.begin_from(model.arrays)
        return network

    def begin_from(self, weights: Mapping[str, Array]) -> None:
        """Copy the weights that fit. Luma comes first, so a grey cascade is a corner of a colour one."""
        for name, weight in self.state_dict().items():
            if name not in weights:
                stage, *layer = name.split(".")[1:]
                if layer[0] == "mixes" and f"stages.{stage}.own" in weights:
                    # A block that is new to a stage adds nothing at first.
                    weight.zero_()
                continue
            given = torch.tensor(weights[name])
            if given.shape != weight.shape and weight.ndim == 2:
                weight.mul_(0.1)
            corner = tuple(slice(min(sizes)) for sizes in zip(weight.shape, given.shape, strict=True))
            weight[corner] = given[corner]

    def forward(self, noisy: Tensor, assumed: AssumedNoise, low: torch.dtype = torch.float32) -> Tensor:
        """Denoise the crops. `low` is the precision of everything but the estimate itself."""
        estimate, hidden = noisy, None
        for index, (stage, shape) in enumerate(zip(self.stages, self.shapes, strict=True)):
            residual = noisy - estimate
            if shape.score:
                nepers = assumed.log_speckle.exp().view(-1, 1, 1, 1)
                ratio = residual * nepers - assumed.score_centres[:, index, None, None, None]
                score = torch.expm1(shape.score * ratio.clamp(max=SCORE_KNEE)) / shape.score
                residual = (score + functional.relu(ratio - SCORE_KNEE)) / nepers
            estimate, hidden = stage(estimate, residual, hidden, assumed, low)
        return estimate


def _interpolate(values: Tensor, knots: Tensor, heights: Tensor) -> Tensor:
    """Interpolate as `numpy.interp` does, on a curve for each channel of each crop. Channels come last."""
    along = (values.flatten(1)[..., None] - knots[:, None, :-1]) / knots.diff()[:, None]
    return (heights[..., :1].mT + along.clamp(0, 1) @ heights.diff().mT).view(*values.shape, -1)


class ColourAxes:
    """The shortest rotation that takes the line on which chroma best follows luma to the luma axis.

    Coefficients are in units of σ, so their noise stays white. `learned.cascade.colour_axes` is the kernel.
    """

    def __init__(self, values: Tensor, std: Tensor) -> None:
        luma, red, green = std.chunk(3, -1)
        share = ((red * green).sqrt() / (luma * FULL_TURN)).clamp(max=1)
        luma, red, green = values.chunk(3, -1)
        # Large coefficients count by their size and not its square, or one would decide alone.
        weighted = share * luma * torch.rsqrt(1 + luma * luma + red * red + green * green)
        energy = (weighted * share * luma).sum(-1, keepdim=True) + TURN_PRIOR
        red, green = (share * ((weighted * part).sum(-1, keepdim=True) / energy) for part in (red, green))
        self._cosine = torch.rsqrt(1 + red * red + green * green)
        self._sines = red * self._cosine, green * self._cosine

    def enter(self, values: Tensor) -> Tensor:
        return self._turned(values, *self._sines)

    def leave(self, values: Tensor) -> Tensor:
        return self._turned(values, -self._sines[0], -self._sines[1])

    def _turned(self, values: Tensor, to_red: Tensor, to_green: Tensor) -> Tensor:
        luma, red, green = values.chunk(3, -1)
        along = luma * self._cosine + red * to_red + green * to_green
        halfway = (luma + along) / (1 + self._cosine)
        return torch.cat([along, red - to_red * halfway, green - to_green * halfway], -1)
