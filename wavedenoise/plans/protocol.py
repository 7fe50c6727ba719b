"""What a plan offers."""

from typing import Any, Protocol

from wavedenoise.array_types import SarScale
from wavedenoise.noise.model import NoiseModel
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


class Plan(Protocol):
    """A method and a picture's noise, frozen. A window's result is the same however the picture is cut."""

    @property
    def tile(self) -> tuple[int, int]:
        """The rows and columns of window at which it runs best."""

    @property
    def margin(self) -> int:
        """The most that is read round a window."""

    @property
    def speckle(self) -> SarScale | None:
        """The scale of the output, if the noise is speckle."""

    @property
    def noise(self) -> NoiseModel:
        """As measured or given. Of the noisiest part, if the picture is denoised in parts."""

    @property
    def faint(self) -> bool:
        """Whether an integer output would have to be dithered to keep the light."""

    @property
    def hints(self) -> tuple[str, ...]:
        """What the user should be told of this picture."""

    def describe(self) -> dict[str, Any]:
        """`noise` and `method`, as JSON values for the report."""

    def observe(self, source: Source, window: Window) -> Denoised:
        """What `denoise` gives, but with nothing removed."""

    def denoise(self, source: Source, window: Window) -> Denoised:
        """Any window of the picture that the plan was made for. Safe to call from several threads."""
