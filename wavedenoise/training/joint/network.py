"""The joint network in PyTorch, which is trained, and which `shrinkage.learned.joint` is tested against.

Stacks are (batch, planes, rows, columns), in units of σ. Coefficients are (batch, planes, patch rows, patch
columns, features) on the grid, and (batch, group rows, group columns, planes, 4, features) in groups.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.shrinkage.learned.cascade.layout import KEPT, LIMIT
from wavedenoise.shrinkage.learned.joint import layout
from wavedenoise.shrinkage.learned.joint.layout import WIDTH
from wavedenoise.training.layers import Depthwise, Linear, PatchFilters, constant

_SUBBANDS = KEPT * KEPT


class ObservedBatch(NamedTuple):
    noisy: Tensor
    variance: Tensor
    """The factor on the noise's power at each pixel."""
    power: Tensor
    """(batch, CELLS, CELLS)."""
    axes: tuple[int, ...]
    """The lengths of the stack's axes, which are flattened into planes."""
    is_volume: bool
    """Whether the first axis is depth."""


class PatchStage(PatchFilters):
    def __init__(self, patch: int, shift: int) -> None:
        super().__init__(patch)
        self.grid = _MirroredGrid(patch, shift)
        self.magnitudes = Linear(_SUBBANDS, WIDTH)
        self.residuals, self.apart, self.signed = (Linear(_SUBBANDS, WIDTH, bias=False) for _ in range(3))
        self.place, self.common = Linear(3, WIDTH, bias=False), Linear(WIDTH, WIDTH, bias=False)
        self.neighbours, self.mix = Depthwise(WIDTH), Linear(WIDTH, WIDTH)
        self.cut, self.admit = Linear(WIDTH, _SUBBANDS), Linear(WIDTH, _SUBBANDS)
        self.own = nn.Parameter(torch.zeros(2, 3, _SUBBANDS))
        with torch.no_grad():
            self.common.weight.mul_(0.3)
            for layer in (self.cut, self.admit):
                layer.weight.mul_(0.1)
                layer.bias.fill_(-1)
        self._varying = constant((torch.arange(_SUBBANDS) > 0).float())

    def forward(self, estimate: Tensor, seen: ObservedBatch, low: torch.dtype) -> Tensor:
        analysis, synthesis = self.filters()
        std = self.stds(analysis.detach(), seen.power)[:, None, None, None, None]
        analysis = torch.kron(analysis, analysis).T
        values = _grouped(self.grid.patches(estimate) @ (analysis * self._varying)) / std
        left = _grouped(self.grid.patches((seen.noisy - estimate).to(low)) @ analysis.to(low)) / std.to(low)
        with torch.no_grad():
            basis = _principal_axes(values + layout.RESIDUAL_SHARE * left, seen.axes)
            shares = basis.square()
            inverse = (shares @ _grouped(self.grid.means(seen.variance))[..., 0]).rsqrt()[..., None].to(low)
            # This is how large a coefficient would be if the planes had nothing in common.
            apart = torch.log1p(_turned(shares.to(low), values.to(low).abs()) * inverse)
            purity, ranks = shares.square().sum(-1), torch.asarray(layout.ranks(seen.axes))
            place = torch.stack(
                [purity, ranks.expand_as(purity), torch.full_like(purity, 1 / len(ranks))], -1
            )
        values, left = _turned(basis, values).to(low) * inverse, _turned(basis.to(low), left) * inverse
        sizes, left_sizes = torch.log1p(values.abs()), left.abs().clamp(max=LIMIT)
        hidden = self.magnitudes(sizes) + self.residuals(left_sizes) + self.apart(apart)
        hidden = hidden + self.place(place[..., None, :].to(low))
        hidden = hidden + self.signed(sizes * values.detach().sign()).abs()
        hidden = _ungrouped(hidden + self.common(hidden.mean(3, keepdim=True)))
        hidden = _grouped(hidden + self.mix(functional.relu(self.neighbours(hidden))))
        cut, admit = (
            torch.sigmoid(2 * (layer(hidden) + own[0] * sizes + own[1] * left_sizes + own[2] * apart))
            for layer, own in zip((self.cut, self.admit), self.own.to(low), strict=True)
        )
        change = admit * left
        change = change - cut * (values + change * self._varying.to(low)).clamp(-LIMIT, LIMIT)
        change = _ungrouped(_turned(basis.mT.to(low), change / inverse) * std.to(low))
        return estimate + self.grid.overlapped(change @ torch.kron(synthesis, synthesis).to(low), estimate)


class SliceStage(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.grid, pixels = _MirroredGrid(layout.SLICE_PATCH, 0), layout.SLICE_PATCH**2
        # Each patch sends a message to the next slice, to its own, and to the previous one.
        self.values, self.residuals = (Linear(pixels, 3 * WIDTH, bias=False) for _ in range(2))
        self.steps = Linear(2, WIDTH)
        self.neighbours = nn.ModuleList(Depthwise(WIDTH) for _ in range(layout.SLICE_BLOCKS))
        self.across = nn.Parameter(0.3 * torch.randn(layout.SLICE_BLOCKS, 2, WIDTH))
        self.mixes = nn.ModuleList(Linear(WIDTH, WIDTH) for _ in range(layout.SLICE_BLOCKS))
        self.change = Linear(WIDTH, pixels)
        with torch.no_grad():
            self.values.weight.mul_(0.5)
            self.residuals.weight.mul_(0.5)
            self.change.weight.mul_(0.05)
            self.change.bias.zero_()

    def forward(self, estimate: Tensor, seen: ObservedBatch, low: torch.dtype) -> Tensor:
        planes = torch.arange(math.prod(seen.axes)).view(seen.axes[0], -1)
        before = torch.cat([planes[:1], planes[:-1]]).ravel()
        after = torch.cat([planes[1:], planes[-1:]]).ravel()
        patches = self.grid.patches(estimate)
        means, std = patches.mean(-1, keepdim=True), self.grid.means(seen.variance).sqrt().to(low)
        messages = self.values((patches - means).to(low))
        messages = messages + self.residuals(self.grid.patches((seen.noisy - estimate).to(low)))
        onward, own, back = messages.unflatten(-1, (3, -1)).unbind(-2)
        steps = torch.cat([means[:, before] - means, means[:, after] - means], -1).to(low)
        hidden = onward.index_select(1, before) + own + back.index_select(1, after) + self.steps(steps)
        hidden = hidden / (std + hidden.abs() / layout.SOFT_LIMIT)
        for neighbours, across, mix in zip(self.neighbours, self.across.to(low), self.mixes, strict=True):
            around = torch.addcmul(neighbours(hidden), across[0], hidden.index_select(1, before))
            around = torch.addcmul(around, across[1], hidden.index_select(1, after))
            hidden = hidden + mix(functional.relu(around))
        return estimate + self.grid.overlapped(self.change(hidden) * (std * layout.SLICE_GAIN), estimate)


class JointNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stages = nn.ModuleList(PatchStage(*stage) for stage in layout.PATCH_STAGES)
        self.slices = SliceStage()

    def forward(self, pilot: Tensor, seen: ObservedBatch, low: torch.dtype = torch.float32) -> Tensor:
        """Improve the pilot. `low` is the precision of everything but the estimate itself."""
        for stage in [*self.stages, *[self.slices] * seen.is_volume]:
            pilot = stage(pilot, seen, low)
        return pilot


@dataclass(frozen=True)
class _MirroredGrid:
    """Patches that overlap by half, on planes that are mirrored at their edges."""

    patch: int
    shift: int

    def patches(self, stack: Tensor) -> Tensor:
        stride = self.patch // 2
        cells = self._mirrored(stack).unflatten(2, (-1, stride))
        cells = torch.cat([cells[:, :, :-1], cells[:, :, 1:]], 3).unflatten(4, (-1, stride))
        cells = cells.permute(0, 1, 2, 4, 3, 5).contiguous()
        return torch.cat([cells[:, :, :, :-1], cells[:, :, :, 1:]], 5).flatten(4)

    def means(self, stack: Tensor) -> Tensor:
        cells = functional.avg_pool2d(self._mirrored(stack), self.patch // 2)
        return functional.avg_pool2d(cells, 2, 1)[..., None]

    def overlapped(self, patches: Tensor, like: Tensor) -> Tensor:
        stride, (rows, columns) = self.patch // 2, like.shape[2:]
        top, bottom = patches.unflatten(4, (2, -1)).unbind(4)
        cells = (top[:, :, 1:] + bottom[:, :, :-1]).unflatten(4, (stride, 2, stride))
        left, right = cells.permute(5, 0, 1, 2, 4, 3, 6).contiguous().unbind(0)
        stack: Tensor = (left[..., 1:, :] + right[..., :-1, :]).flatten(4).flatten(2, 3)
        return stack[:, :, self.shift : self.shift + rows, self.shift : self.shift + columns]

    def _mirrored(self, stack: Tensor) -> Tensor:
        for axis in (2, 3):
            indices = layout.mirrored_indices(stack.shape[axis], self.patch, self.shift)
            stack = stack.index_select(axis, torch.asarray(indices))
        return stack


def _principal_axes(values: Tensor, axes: tuple[int, ...]) -> Tensor:
    """Return the principal axes as rows. They are the Kronecker product of those along each stack axis."""
    basis = torch.ones(*values.shape[:3], 1, 1)
    for axis, length in enumerate(axes):
        lines = values.unflatten(3, axes).movedim(3 + axis, 3).flatten(4)
        covariance = lines @ lines.mT / lines.shape[-1]
        for side in (1, 2):
            last = covariance.shape[side] - 1
            near = sum(
                covariance.index_select(side, (torch.arange(last + 1) + by).clamp(0, last)) for by in (-1, 1)
            )
            covariance = (layout.CENTRE_WEIGHT * covariance + near) / (layout.CENTRE_WEIGHT + 2)
        own = torch.linalg.eigh(covariance + torch.asarray(layout.prior_covariance(length)))[1].flip(-1).mT
        basis = torch.einsum("...ik,...jl->...ijkl", basis, own).flatten(5).flatten(3, 4)
    return basis


def _turned(basis: Tensor, values: Tensor) -> Tensor:
    turned: Tensor = (basis @ values.flatten(4)).unflatten(4, (4, -1))
    return turned


def _grouped(values: Tensor) -> Tensor:
    groups: Tensor = values.unflatten(3, (-1, 2)).unflatten(2, (-1, 2)).permute(0, 2, 4, 1, 3, 5, 6)
    return groups.flatten(4, 5).contiguous()


def _ungrouped(values: Tensor) -> Tensor:
    grid: Tensor = values.unflatten(4, (2, 2)).permute(0, 3, 1, 4, 2, 5, 6)
    return grid.flatten(4, 5).flatten(2, 3)
