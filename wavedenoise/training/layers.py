"""The PyTorch layers that the networks share, and their weights as model files hold them."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.array_types import Array
from wavedenoise.noise.spectrum import BINS, CELLS, FREQUENCIES, SPREAD
from wavedenoise.shrinkage.learned.cascade.layout import KEPT, dct_basis


def constant(values: Tensor) -> Tensor:
    """Mark a module's tensor as one that moves with it to a device, but is neither trained nor stored."""
    return nn.Buffer(values, persistent=False)


class Linear(nn.Linear):
    """A linear layer that works in the precision of its input, and can be pruned."""

    kept: Tensor | None
    """The mask of the weights that pruning has left. None if the layer is not being pruned."""

    def __init__(self, inputs: int, outputs: int, bias: bool = True) -> None:
        super().__init__(inputs, outputs, bias)
        self.register_buffer("kept", None)

    def masked(self) -> Tensor:
        return self.weight if self.kept is None else self.weight * self.kept

    def forward(self, input: Tensor) -> Tensor:
        bias = None if self.bias is None else self.bias.to(input.dtype)
        return functional.linear(input, self.masked().to(input.dtype), bias)


class Depthwise(nn.Conv2d):
    """A 3 × 3 filter of each feature of (..., rows, columns, features). The edges wrap round, or are zero."""

    bias: Tensor

    def __init__(self, width: int, wrap: bool = False) -> None:
        super().__init__(width, width, 3, padding=int(not wrap), groups=width)
        self._wrap = wrap

    def forward(self, input: Tensor) -> Tensor:
        planes = input.flatten(0, -4)
        if self._wrap:
            planes = torch.cat([planes[:, -1:], planes, planes[:, :1]], 1)
            planes = torch.cat([planes[:, :, -1:], planes, planes[:, :, :1]], 2)
        weight, bias = self.weight.to(input.dtype), self.bias.to(input.dtype)
        planes = functional.conv2d(planes.permute(0, 3, 1, 2), weight, bias, 1, self.padding, 1, self.groups)
        return planes.permute(0, 2, 3, 1).view_as(input)


class PatchFilters(nn.Module):
    """The learned transform of a patch along one axis."""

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
        """Return the (KEPT, patch) analysis and synthesis filters, which start as a windowed DCT."""
        step = 0.5 / self._basis.shape[1] ** 0.5
        change = self.analysis_change.view(KEPT, -1)[1:] * step
        # The first filter stays the mean and the others sum to zero, so an offset changes nothing.
        analysis = self._basis + functional.pad(change - change.mean(1, keepdim=True), (0, 0, 1, 0))
        return analysis, self._basis * self._window + self.synthesis_change.view(KEPT, -1) * step

    def stds(self, analysis: Tensor, power: Tensor) -> Tensor:
        """Return the noise's σ in each subband, (batch, features)."""
        energy = (analysis @ self._waves).square().sum(0) / CELLS
        return (energy @ power @ energy.T).flatten(1).sqrt()

    def local_stds(self, analysis: Tensor, power: Tensor, grain: Tensor) -> Tensor:
        """Return the σ of each subband in each block of a grain, (batch, rows, columns, features)."""
        energy = (analysis @ self._waves).square().sum(0) / CELLS
        parts = (energy[:, None] * self._spread.T).flatten(0, 1)
        weights = (parts @ power @ parts.T).view(*power.shape[:2], KEPT, BINS, KEPT, BINS)
        weights = weights.transpose(3, 4).reshape(*power.shape[:2], KEPT**2, BINS**2)
        return torch.einsum("bcsk,bijck->bijcs", weights, grain).flatten(3).sqrt()


def load_weights(network: nn.Module, arrays: Mapping[str, Array]) -> None:
    network.load_state_dict({name: torch.tensor(arrays[name]) for name in network.state_dict()})


def stored_weights(network: nn.Module) -> dict[str, Array]:
    # Half precision halves the file. The filters keep full precision, so that they still ignore an offset.
    arrays = {name: weight.half().numpy() for name, weight in network.state_dict().items()}
    with torch.no_grad():
        for name, stage in network.named_modules():
            if isinstance(stage, PatchFilters):
                arrays[f"{name}.analysis"], arrays[f"{name}.synthesis"] = (f.numpy() for f in stage.filters())
    return arrays
