"""Shrinkage rules. To add one, write a class here and list it in `RULES`.

A rule is a gain between 0 and 1, as a function of `size`: the coefficient's magnitude, or the root of the sum
of squares over its window, in units of the threshold. That one formula serves NumPy, the searches for a
threshold and the compiled kernels, so it keeps to arithmetic, `np.minimum`, `np.maximum`, `exp` and float32
constants.
"""

import math
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.shrinkage.settings import CountOrAuto, Named, Number, NumberOrAuto

ZERO, ONE, TWO = np.float32(0), np.float32(1), np.float32(2)
LEAST_SIZE, MOST_SIZE = np.float32(1e-9), np.float32(1e9)
"""Formulas see no size outside this range, so they may divide by it."""
LARGEST_EXPONENT = np.float32(60)


def exp(x: Any) -> Any:
    """Return an exponential that cannot overflow. Kernels swap in one that vectorises."""
    return np.exp(np.clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT))


class Shrinkage(Named):
    """What a config names under `shrinkage`. Its attributes tell the plans what it needs of them."""

    follows_noise_map: ClassVar[bool] = False
    """Whether it takes uneven noise as it is. Otherwise the plan divides the picture by the noise map."""
    knows_point_targets: ClassVar[bool] = False
    """Whether it copes with bright radar targets. Otherwise the plan hides them from it."""
    acts_without_noise: ClassVar[bool] = False
    """Whether it may change a picture that has no noise."""
    depends_on_noise_alone: ClassVar[bool] = False
    """Whether the planes of a stack that have the same noise can share one shrinker."""

    def required_channels(self) -> int | None:
        """Return how many channels it must be given at a time, or None if it takes grey and colour."""
        return None


class Rule(Shrinkage):
    """A formula with a threshold."""

    continuous: ClassVar[bool] = True
    """Stein's risk estimate and the H-curve's curvature exist only for continuous rules."""

    @staticmethod
    def formula(size: Any, first: Any, second: Any) -> Any:
        raise NotImplementedError

    def constants(self, threshold: float) -> tuple[float, float]:
        """Return the formula's `first` and `second` for a threshold in σ."""
        return 0.0, 0.0

    @property
    def windows(self) -> tuple[int, ...]:
        """The sides of the square of neighbours, for SURE to choose from if there are several."""
        return (1,)

    def tuned(self, grey_levels: float | None) -> Self:
        """Fill in the parameters that were left to the noise level, given its σ in 8-bit grey levels."""
        return self

    def check(self, threshold: float) -> None:
        """Raise ValueError if the parameters make no sense at this threshold."""

    def gain(self, energy: Array, threshold: float) -> Array:
        """Return the gain for squared coefficients, or their sums over the window, in units of σ²."""
        size = np.clip(np.sqrt(energy) / threshold, LEAST_SIZE, MOST_SIZE)
        return np.asarray(self.formula(size, *self.constants(threshold)))

    def shrink(self, coefficients: Array, threshold: float) -> Array:
        """Shrink coefficients, which are in σ, each on its own."""
        return np.asarray(coefficients * self.gain(np.square(coefficients), threshold))


class Hard(Rule):
    """Keep or kill (Donoho and Johnstone 1994)."""

    continuous = False

    @staticmethod
    def formula(size: Any, first: Any, second: Any) -> Any:
        return np.float32(size > ONE)


class Soft(Rule):
    """Pull every coefficient towards zero by the threshold (Donoho and Johnstone 1994)."""

    @staticmethod
    def formula(size: Any, first: Any, second: Any) -> Any:
        return np.maximum(ONE - ONE / size, ZERO)


class Garrote(Rule):
    """The non-negative garrote (Gao 1998), or quadratic filter: Bacchelli and Papi 2004, Eq. 19."""

    @staticmethod
    def formula(size: Any, first: Any, second: Any) -> Any:
        return np.maximum(ONE - ONE / (size * size), ZERO)


class NeighShrink(Garrote):
    """The garrote on the energy of a square of neighbours (Zhou and Cheng 2008, Eq. 1)."""

    window: CountOrAuto = Field(3, description="The square's side, odd, 3 to 9; `auto` lets SURE choose it")

    @field_validator("window")
    @classmethod
    def _odd(cls, window: int | None) -> int | None:
        if window not in (None, 3, 5, 7, 9):
            raise ValueError(f"a window is 3, 5, 7, 9 or auto, not {window}")
        return window

    @property
    def windows(self) -> tuple[int, ...]:
        return (3, 5, 7, 9) if self.window is None else (self.window,)


class Scad(Rule):
    """Soft up to two thresholds, untouched from `a`, linear between (Antoniadis and Fan 2001)."""

    a: Number = Field(3.7, gt=2, le=1e3, description="Where shrinking ends, in thresholds")

    @staticmethod
    def formula(size: Any, a: Any, second: Any) -> Any:
        inverse = ONE / size
        between = (a - ONE - a * inverse) / (a - TWO)
        return np.minimum(np.maximum(np.maximum(ONE - inverse, between), ZERO), ONE)

    def constants(self, threshold: float) -> tuple[float, float]:
        return self.a, 0.0


class Exponential(Rule):
    """The gain a^(−h λ²/c²), which never reaches zero (Bacchelli and Papi 2004, Eq. 20)."""

    a: Number = Field(2.0, gt=1, le=1e3, description="The base")
    h: Number = Field(4.0, gt=0, le=1e3, description="The factor in the exponent")

    @staticmethod
    def formula(size: Any, rate: Any, second: Any) -> Any:
        return exp(-rate / (size * size))

    def constants(self, threshold: float) -> tuple[float, float]:
        return self.h * math.log(self.a), 0.0


class Ssbs(Rule):
    """Smooth sigmoid-based shrinkage (Atto, Pastor and Mercier 2011, Eq. 2)."""

    theta: NumberOrAuto = Field(
        None, gt=0, lt=math.pi / 2, description="The attenuation angle, in radians; `auto` goes by the noise"
    )
    tau: NumberOrAuto = Field(None, gt=0, le=1e9, description="The steepness, per sigma, in place of theta")
    t: NumberOrAuto = Field(
        0.0,
        ge=0,
        le=1e3,
        description="What large coefficients lose, in sigmas; `auto` goes by the noise level",
    )

    @model_validator(mode="after")
    def _one_steepness(self) -> Self:
        if self.theta is not None and self.tau is not None:
            raise ValueError("theta and tau both set the steepness of ssbs: give one of them")
        if self.theta is not None and not self.t and self.theta >= math.atan(2):
            raise ValueError(f"with t = 0, theta must be under {math.atan(2):.4f}, where ssbs becomes `hard`")
        return self

    @staticmethod
    def formula(size: Any, t: Any, tau: Any) -> Any:
        return np.maximum(size - t, ZERO) / (size + size * exp(tau - tau * size))

    def constants(self, threshold: float) -> tuple[float, float]:
        return (self.t or 0.0) / threshold, self.steepness(threshold) * threshold

    def steepness(self, threshold: float) -> float:
        """Return τ by Eq. 26, as Appendix B derives it. Out of range, it stays at 0 or near infinity."""
        if self.tau is not None:
            return self.tau
        if self.theta is None:
            raise ValueError("theta is left to the noise level: call `tuned` first")
        span = max(threshold - (self.t or 0.0), 1e-6 * threshold)
        tangent = min(self.theta + math.atan(span / (2 * threshold)), math.pi / 2 - 1e-6)
        return max(4 * math.tan(tangent) - 2, 0.0) / span

    def tuned(self, grey_levels: float | None) -> Self:
        """Choose values inside the three ranges of section 5.1.1. Speckle counts as strong noise."""
        sigma = math.inf if grey_levels is None else grey_levels
        t, theta = (
            (0.0, math.pi / 10) if sigma < 10 else (0.0, math.pi / 7) if sigma < 20 else (0.1, math.pi / 5)
        )
        chosen = {"t": t} if self.t is None else {}
        if self.theta is None and self.tau is None:
            chosen["theta"] = theta
        return self.model_copy(update=chosen)

    def check(self, threshold: float) -> None:
        if not self.t:
            return
        if self.t >= threshold:
            raise ValueError(f"ssbs needs t ({self.t:g}) below the threshold, here {threshold:.3g} sigmas")
        if self.theta is None:
            return
        chord = math.atan((threshold - self.t) / (2 * threshold))
        least, most = math.atan(0.5) - chord, math.pi / 2 - chord
        if not least < self.theta < most:
            raise ValueError(
                f"ssbs with t = {self.t:g} at a threshold of {threshold:.3g} sigmas needs theta between "
                f"{least:.3f} and {most:.3f}, not {self.theta:.3f}, or tau would be negative"
            )


class Learned(Shrinkage):
    """A rule that is read from a model file and needs no threshold. Its code is imported when it is used."""

    only_transform: ClassVar[str | None] = None
    """The transform of every model of this kind; None if each model names its own."""

    model: str

    def shrinker(self, statistics: PictureStatistics) -> Shrinker:
        raise NotImplementedError

    def digest(self) -> str:
        """Return a digest of the model's contents. Raise ConfigError if the model cannot be used."""
        raise NotImplementedError


class Cascade(Learned):
    """Learned shrinkage of all a patch's coefficients together, in several stages."""

    only_transform = "dct"
    follows_noise_map = knows_point_targets = depends_on_noise_alone = True
    model: str = Field("auto", description="`auto`, `dense`, or a file from `wavedenoise train`")
    grids: CountOrAuto = Field(None, description="Shifted runs to average, 1 to 4; `auto` suits the model")
    refiner: str = Field("auto", description="Corrects the result: `auto`, `full`, `light`, `none` or a file")

    @field_validator("grids")
    @classmethod
    def _few(cls, grids: int | None) -> int | None:
        if grids not in (None, 1, 2, 3, 4):
            raise ValueError(f"must be auto, or from 1 to 4, not {grids}")
        return grids

    @field_validator("refiner")
    @classmethod
    def _known(cls, refiner: str) -> str:
        if (
            refiner.isalnum()
            and refiner not in ("auto", "full", "light", "none")
            and not Path(refiner).is_file()
        ):
            raise ValueError(f"must be auto, full, light, none or a file, not {refiner}")
        return refiner

    def shrinker(self, statistics: PictureStatistics) -> Shrinker:
        from wavedenoise.shrinkage.learned.choice import choose_shrinker

        return choose_shrinker(self.model, self.grids, self.refiner, statistics)

    def required_channels(self) -> int | None:
        from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, load_cascade

        return None if self.model in FAMILIES else load_cascade(self.model).channels

    def digest(self) -> str:
        from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, load_cascade
        from wavedenoise.shrinkage.learned.refiner.model import load_refiner, possible_refiners

        names = FAMILIES[self.model].values() if self.model in FAMILIES else [self.model]
        digests = [load_cascade(name).digest for name in names]
        return "+".join(digests + [load_refiner(name).digest for name in possible_refiners(self.refiner)])


class Table(Learned):
    """A learned piecewise-linear function for each subband (Hel-Or and Shaked 2006)."""

    # Tables may have learned to undo blur or JPEG's blocks.
    acts_without_noise = True
    model: str = Field("slt", description="A shipped model, or a file from `wavedenoise train`")

    def shrinker(self, statistics: PictureStatistics) -> Shrinker:
        from wavedenoise.shrinkage.learned.tables.model import load_tables
        from wavedenoise.shrinkage.learned.tables.shrinker import TableShrinker

        return TableShrinker(load_tables(self.model), statistics)

    def digest(self) -> str:
        from wavedenoise.shrinkage.learned.tables.model import load_tables

        return load_tables(self.model).digest


RULES: dict[str, type[Rule | Learned]] = {
    "hard": Hard,
    "soft": Soft,
    "garrote": Garrote,
    "quadratic": Garrote,
    "scad": Scad,
    "ssbs": Ssbs,
    "exponential": Exponential,
    "neighshrink": NeighShrink,
    "table": Table,
    "cascade": Cascade,
}
