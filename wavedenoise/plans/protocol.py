"""The interface of a plan, which is all that the engine knows of denoising."""

from typing import Any, Protocol

from wavedenoise.array_types import SarScale
from wavedenoise.noise.model import NoiseModel
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


class Plan(Protocol):
    """A method, fixed for one picture's noise. A pixel's result does not depend on the window it is in."""

    tile: tuple[int, int]
    """The rows and columns of the window on which the plan runs fastest."""
    margin: int
    """The most pixels that are read on each side of a window."""
    noise: NoiseModel
    """The measured or given noise. For a picture in several parts, that of the noisiest."""
    speckle: SarScale | None = None
    """The scale of the output, if the noise is speckle."""
    faint: bool = False
    """Whether an integer output must be dithered to preserve the mean intensity."""
    hints: tuple[str, ...] = ()
    """Advice for the user about this picture."""
    shows_saturation: bool = True
    """Whether the highest value means saturation. It does not among defects, or in a colour table."""

    def describe(self) -> dict[str, Any]:
        """Return the report's `noise` and `method`, as JSON values."""

    def observe(self, source: Source, window: Window) -> Denoised:
        """Read a window and find its valid pixels, without denoising it."""

    def denoise(self, source: Source, window: Window) -> Denoised:
        """Denoise any window of the picture that the plan was made for. Safe to call from several threads."""
