"""The refiner in PyTorch, which is trained, and which the kernels are tested against."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from wavedenoise.shrinkage.learned.refiner.model import GAIN, LIMIT, SUBBANDS, RefinerShape

_INITIAL_GAINS = {"first": 1, "second": 0.3, "up": 0.5, "leave": 0.01}
"""At first each block adds little, and the whole network corrects next to nothing."""


class _Convolution(nn.Module):
    """A zero-padded convolution whose weights are a matrix, since the optimiser works best on matrices."""

    def __init__(self, outputs: int, side: int, inputs: int, gain: float) -> None:
        super().__init__()
        self._side, count = side, side * side * inputs
        self.weight = nn.Parameter(torch.randn(outputs, count) * gain / count**0.5)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        side = self._side
        weight = self.weight.to(values.dtype).unflatten(1, (side, side, -1)).permute(0, 3, 1, 2)
        stride = 2 if side == 2 else 1
        return functional.conv2d(values, weight, self.bias.to(values.dtype), stride, (side - stride) // 2)


class Refiner(nn.Module):
    def __init__(self, shape: RefinerShape) -> None:
        super().__init__()
        self.shape = shape
        self.layers = nn.ModuleDict(
            {
                name: _Convolution(*sizes, _INITIAL_GAINS.get(name.split("_")[0], 1))
                for name, sizes in shape.layers().items()
            }
        )
        self.spectrum = nn.Parameter(torch.zeros(shape.fine + shape.coarse, SUBBANDS**2))

    def forward(self, inputs: Tensor, spectrum: Tensor, low: torch.dtype = torch.float32) -> Tensor:
        """Return the correction, in σ. The numbers of rows and of columns must be even."""
        shape, layers = self.shape, self.layers
        biases = (spectrum @ self.spectrum.T).to(low)[..., None, None]
        fine = layers["enter"](inputs.to(low, memory_format=torch.channels_last)) + biases[:, : shape.fine]
        fine = self._block(0, fine)
        if shape.blocks:
            coarse = layers["down"](fine) + biases[:, shape.fine :]
            for block in range(1, shape.blocks + 1):
                coarse = self._block(block, coarse)
            quarters = layers["up"](coarse).permute(0, 2, 3, 1).unflatten(3, (2, -1)).transpose(2, 3)
            fine = fine + quarters.reshape(len(fine), *fine.shape[2:], -1).permute(0, 3, 1, 2)
        correction: Tensor = layers["leave"](self._block(shape.blocks + 1, fine)).float() * GAIN
        return correction.clamp(-LIMIT, LIMIT)

    def _block(self, index: int, values: Tensor) -> Tensor:
        change: Tensor = self.layers[f"second_{index}"](self.layers[f"first_{index}"](values).abs())
        return values + change
