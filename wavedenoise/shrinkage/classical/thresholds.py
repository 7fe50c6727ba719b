"""Thresholds, in σ of their subband. To add one, write a class here and list it in `THRESHOLDS`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from wavedenoise.array_types import Floats
from wavedenoise.shrinkage.classical.h_curve import h_curve_corner
from wavedenoise.shrinkage.classical.sampling import ChannelSample, Choice
from wavedenoise.shrinkage.classical.sure import least_risk
from wavedenoise.shrinkage.rules import Rule
from wavedenoise.shrinkage.settings import Named, Number


def _read_decay(value: Any) -> bool | float:
    """Parse `level_decay`, which is yes, no or a factor."""
    text = str(value).strip().lower()
    if text in ("true", "yes", "on", "1"):
        return True
    if text in ("false", "no", "off", "0"):
        return False
    with suppress(ValueError):
        if 1 <= float(text) <= 4:
            return float(text)
    raise ValueError(f"level_decay is true, false or a factor from 1 to 4, not {value}")


class Threshold(Named):
    scale: Number = Field(1.0, ge=0, le=1e3, description="Multiplies every threshold")
    level_decay: Annotated[bool | float, BeforeValidator(_read_decay)] = Field(
        False, description="Divide the threshold by √2 at each coarser level; or by this number"
    )

    needs_levels: ClassVar[bool] = False
    needs_continuous_rule: ClassVar[bool] = False
    needs_pointwise_rule: ClassVar[bool] = False

    def choose(self, rule: Rule, sample: ChannelSample) -> list[Choice]:
        """Choose the threshold and the window of each subband."""
        choices = zip(sample.subbands, self._choose(rule, sample), strict=True)
        return [
            Choice(self._scaled(choice.threshold, subband.level), choice.window)
            for subband, choice in choices
        ]

    def check(self, rule: Rule, levels: int) -> None:
        """Raise ValueError if this threshold cannot go with that rule."""
        if self.needs_continuous_rule and not rule.continuous:
            raise ValueError(f"the threshold {self.name} needs a continuous rule, which {rule.name} is not")
        if self.needs_pointwise_rule and rule.windows != (1,):
            raise ValueError(
                f"the threshold {self.name} is for single coefficients, and {rule.name} sums several"
            )

    def _choose(self, rule: Rule, sample: ChannelSample) -> Sequence[Choice]:
        raise NotImplementedError

    def _scaled(self, threshold: float, level: int) -> float:
        decay = math.sqrt(2) if self.level_decay is True else self.level_decay or 1.0
        return threshold * self.scale / decay ** (level - 1)


class ClosedForm(Threshold):
    """A threshold that depends on the picture's size alone."""

    def height(self, pixels: int, level: int, levels: int) -> float:
        raise NotImplementedError

    def check(self, rule: Rule, levels: int) -> None:
        if len(rule.windows) > 1:
            raise ValueError(f"{rule.name} with `window: auto` needs the threshold sure, not {self.name}")
        for level in range(1, levels + 1):
            # No picture is known yet, and heights vary little with its size.
            rule.check(self._scaled(self.height(512 * 512, level, levels), level))

    def _choose(self, rule: Rule, sample: ChannelSample) -> Sequence[Choice]:
        levels = max(subband.level for subband in sample.subbands)
        return [
            Choice(self.height(sample.pixels, subband.level, levels), rule.windows[0])
            for subband in sample.subbands
        ]


def universal(pixels: int) -> float:
    return math.sqrt(2 * math.log(max(pixels, 2)))


def detection(amplitude: float, log_odds: float) -> float:
    """Return the threshold of Atto, Pastor and Mercier 2011, Eq. 15, with `log_odds` = ln((1 − p) / p)."""
    root = math.sqrt(-math.expm1(-2 * log_odds - amplitude**2))
    return amplitude / 2 + (log_odds + math.log1p(root)) / amplitude


def bayes(values: Floats) -> float:
    """Return the BayesShrink threshold: 100 σ for noise alone, which clears it, and 0 for no values."""
    return 1 / math.sqrt(max(np.mean(np.square(values), dtype=float) - 1, 1e-4)) if values.size else 0.0


class Fixed(ClosedForm):
    """A number of sigmas."""

    sigmas: Number = Field(ge=0, le=1e6, description="The threshold, in sigmas of each subband's noise")

    def height(self, pixels: int, level: int, levels: int) -> float:
        return self.sigmas


class Universal(ClosedForm):
    """√(2 ln N), which pure noise hardly ever passes (Donoho and Johnstone 1994)."""

    def height(self, pixels: int, level: int, levels: int) -> float:
        return universal(pixels)


class Minimax(ClosedForm):
    """The usual linear fit to Donoho and Johnstone's table of minimax thresholds."""

    def height(self, pixels: int, level: int, levels: int) -> float:
        return 0.3936 + 0.1829 * math.log2(pixels)


class UniversalDetection(ClosedForm):
    """Detection of amplitudes above the universal threshold, at even odds (Atto 2011, section 5.1.1)."""

    def height(self, pixels: int, level: int, levels: int) -> float:
        return detection(universal(pixels), 0.0)


class Detection(ClosedForm):
    """The best test for coefficients of a given least amplitude and largest share (Atto 2011, Eq. 14)."""

    alpha: Number = Field(3.0, ge=1e-3, le=1e3, description="The least significant amplitude, in sigmas")
    p: Number = Field(0.05, gt=0, le=0.5, description="The largest share of significant coefficients")

    def height(self, pixels: int, level: int, levels: int) -> float:
        return detection(self.alpha, math.log1p(-self.p) - math.log(self.p))


class LevelDetection(ClosedForm):
    """Detection of a signal that is less sparse at each coarser level (Atto 2011, Eqs. 20 and 21)."""

    mu: Number = Field(
        2.35, gt=1, le=10, description="How fast significant coefficients thin out at fine levels"
    )

    needs_levels = True

    def height(self, pixels: int, level: int, levels: int) -> float:
        # Eq. 21 is printed with j − 1 for J − j, which would have p fall with the level.
        minus_log_p = math.log(2) * self.mu ** (levels - level)
        log_odds = max(minus_log_p + math.log1p(-math.exp(-minus_log_p)), 0.0)
        return detection(universal(pixels) / 2 ** ((level - 1) / 2), log_odds)


class Sure(Threshold):
    """In each subband, the threshold and window at which Stein's estimate of this rule's error is least."""

    needs_continuous_rule = True

    def _choose(self, rule: Rule, sample: ChannelSample) -> Sequence[Choice]:
        return least_risk(rule, sample.coefficients)


class Bayes(Threshold):
    """In each subband, the noise's variance over the signal's σ (Chang, Yu and Vetterli 2000)."""

    needs_pointwise_rule = True

    def _choose(self, rule: Rule, sample: ChannelSample) -> Sequence[Choice]:
        return [Choice(bayes(subband.values), 1) for subband in sample.coefficients]


class HCurve(Threshold):
    """One threshold where the result's size against its residual bends most (Bacchelli and Papi 2004)."""

    needs_continuous_rule = needs_pointwise_rule = True

    def _choose(self, rule: Rule, sample: ChannelSample) -> Sequence[Choice]:
        return [Choice(h_curve_corner(rule, sample), 1)] * len(sample.subbands)


THRESHOLDS: dict[str, type[Threshold]] = {
    "universal": Universal,
    "minimax": Minimax,
    "universal-detection": UniversalDetection,
    "detection": Detection,
    "level-detection": LevelDetection,
    "sure": Sure,
    "bayes": Bayes,
    "hcurve": HCurve,
    "fixed": Fixed,
}
