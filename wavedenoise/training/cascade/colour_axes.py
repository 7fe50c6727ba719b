"""Each patch's own colour axes in PyTorch. `shrinkage.learned.cascade.colour_axes` is the kernel."""

import torch
from torch import Tensor

from wavedenoise.shrinkage.learned.cascade.layout import FULL_TURN, TURN_PRIOR


class ColourAxes:
    """The shortest rotation that takes the line on which chroma best follows luma to the luma axis.

    Coefficients are in units of σ, so their noise stays white.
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
