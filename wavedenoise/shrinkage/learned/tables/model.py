"""What a model of tables holds, and its file.

A table maps a coefficient c, in units of its subband's scale, to c + sign(c)·offset(|c|). The offset is
linear between `KNOTS`, zero at the first, and constant past the last.
"""

import hashlib
from dataclasses import asdict, dataclass

import numpy as np
import pywt

from wavedenoise.array_types import Array
from wavedenoise.errors import ConfigError
from wavedenoise.shrinkage.learned.model_file import (
    ModelFile,
    encode_model,
    load_model,
)
from wavedenoise.transforms.catalog import TRANSFORMS, make_transform
from wavedenoise.transforms.protocol import Transform

BINS = 15
LAST_KNOT = 12.0
KNOTS = LAST_KNOT * (np.arange(BINS + 1) / BINS) ** 2
"""The knots are closer together where coefficients are common (section 6)."""
MOST_LEVELS = 6
_KIND = "table"
_LARGEST = 1e9


@dataclass(frozen=True, slots=True)
class TableTransform:
    """The transform that a model's tables belong to."""

    transform: str
    wavelet: str | None = None
    levels: int | None = None

    def __post_init__(self) -> None:
        if self.transform not in list(TRANSFORMS):
            raise ConfigError(f"unknown transform {self.transform!r}; choose from {', '.join(TRANSFORMS)}")
        kind = TRANSFORMS[self.transform]
        for key in ("wavelet", "levels"):
            if getattr(kind, key) is None and getattr(self, key) is not None:
                raise ConfigError(f"the transform {self.transform} takes no {key}")
            if getattr(self, key) is None:
                object.__setattr__(self, key, getattr(kind, key))
        if self.wavelet not in (None, *pywt.wavelist(kind="discrete")):
            raise ConfigError(
                f"{self.wavelet!r} is not a discrete wavelet of PyWavelets, such as haar or sym8"
            )
        if self.levels is not None and not (isinstance(self.levels, int) and 1 <= self.levels <= MOST_LEVELS):
            raise ConfigError(f"tables take 1 to {MOST_LEVELS} levels, not {self.levels}")

    def make(self, shape: tuple[int, int] = (2**16, 2**16)) -> Transform:
        """Build the transform, by default for a picture that is large enough to have every level."""
        return make_transform(self.transform, self.wavelet, self.levels, shape)

    def require(self, model: str, transform: str | None, wavelet: str | None, levels: int | None) -> None:
        """Raise ConfigError if a config names another transform, wavelet or number of levels."""
        for key, asked in {"transform": transform, "wavelet": wavelet, "levels": levels}.items():
            if asked not in (None, getattr(self, key)):
                fitted = ", ".join(f"{name} {value}" for name, value in asdict(self).items() if value)
                raise ConfigError(
                    f"the table model {model} was fitted for {fitted}, not {key} {asked}: leave `{key}` out, "
                    f"or fit one with `wavedenoise train --rule table --{key} {asked}`"
                )


@dataclass(frozen=True, eq=False)
class Tables:
    """One or more sets of tables, each with a table for every subband.

    A model of noise has `activities`. Its unit is each subband's noise σ (Eq. 34), and each subband blends
    the two sets that were fitted nearest to its own activity.

    A model of a degradation has `scales`. Its first set is for brightness and its second for colour.
    """

    frame: TableTransform
    offsets: Array
    """(sets, subbands, BINS), at the knots after the first."""
    activities: Array | None = None
    """(sets,), rising."""
    scales: Array | None = None
    """(subbands,), as shares of the range from black to white."""

    def encode(self) -> bytes:
        arrays = {"offsets": self.offsets, "activities": self.activities, "scales": self.scales}
        stored = {name: array.astype(np.float32) for name, array in arrays.items() if array is not None}
        return encode_model(_KIND, asdict(self.frame), stored)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.encode()).hexdigest()


def activity(coefficients: Array) -> float:
    """Measure how far a subband, in σ, stands out of its noise: 0.53 for noise alone. NaN is left out."""
    # Flat and saturated areas say nothing of the rest.
    sizes = np.abs(coefficients[np.abs(coefficients) > 1e-4], dtype=float)
    return float(np.log1p(np.square(sizes)).mean()) if sizes.size else 0.0


def blend(activities: Array, found: Array) -> Array:
    """Return the (sets, subbands) weights of the sets fitted at `activities`, for those found in subbands."""
    return np.stack([np.interp(found, activities, one) for one in np.eye(len(activities))])


def load_tables(model: str) -> Tables:
    """Load tables by shipped name or path. Raise ConfigError if they cannot be used."""
    return load_model(model, _KIND, _checked)


def _checked(file: ModelFile) -> Tables:
    settings, arrays = file.settings, file.arrays
    if settings.keys() != {"transform", "wavelet", "levels"}:
        raise ValueError("its header does not name a transform")
    if arrays.keys() not in ({"offsets", "activities"}, {"offsets", "scales"}):
        raise ValueError(f"it holds the wrong arrays: {', '.join(arrays) or 'none'}")
    if any(np.abs(array).max(initial=0) > _LARGEST for array in arrays.values()):
        raise ValueError("its values are far beyond what fitting gives")
    tables = Tables(TableTransform(**settings), **arrays)
    subbands = len(tables.frame.make().subbands)
    if tables.activities is not None:
        sets = tables.activities.size
        sound = tables.activities.ndim == 1 and sets > 0 and (np.diff(tables.activities) > 0).all()
    else:
        sets = 2
        sound = arrays["scales"].shape == (subbands,) and (arrays["scales"] >= 0).all()
    if not sound or tables.offsets.shape != (sets, subbands, BINS):
        raise ValueError(f"its tables do not fit the {subbands} subbands of its transform")
    return tables
