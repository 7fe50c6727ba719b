"""The base of plans that add one step round another plan."""

from typing import Any

from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window


class WrappingPlan:
    """Behaves as the inner plan, except where a subclass says otherwise."""

    def __init__(self, inner: Plan) -> None:
        self.inner = inner
        self.tile, self.margin, self.speckle = inner.tile, inner.margin, inner.speckle
        self.noise, self.faint, self.hints = inner.noise, inner.faint, inner.hints

    def describe(self) -> dict[str, Any]:
        return self.inner.describe()

    def observe(self, source: Source, window: Window) -> Denoised:
        return self.inner.observe(source, window)

    def denoise(self, source: Source, window: Window) -> Denoised:
        return self.inner.denoise(source, window)
