"""Finds a user's training images and reads them, a window at a time, as floats from 0 to 1."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.errors import ConfigError, InputError, errors_named_after
from wavedenoise.io.model.image import Layer
from wavedenoise.io.reading import open_image
from wavedenoise.io.registry import format_of_suffix
from wavedenoise.plans.survey import spread_windows
from wavedenoise.source import with_gaps
from wavedenoise.window import Window

_USUAL_WHITES = 1.0, 255.0, 4095.0, 65535.0


@dataclass(frozen=True, slots=True)
class ExampleFiles:
    """A clean image, and its degraded copy if tables are to learn a degradation."""

    clean: Path
    degraded: Path | None = None


@dataclass(frozen=True, slots=True)
class OpenPicture:
    """A grey plane or a colour picture of an open file."""

    path: Path
    layer: Layer
    white: float

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layer.shape

    def read(self, window: Window | None = None) -> Floats:
        """Read (channels, rows, columns), by default the whole picture. NaN marks invalid pixels."""
        with errors_named_after(self.path):
            block = self.layer.read(window or Window.whole(self.shape))
        valid = np.isfinite(block.values) if block.valid is None else block.valid & np.isfinite(block.values)
        return (np.where(valid, block.values, np.nan) / self.white).astype(np.float32)


def find_examples(clean: Sequence[Path], degraded: Path | None = None) -> list[ExampleFiles]:
    """List the images in those files and folders, each with the one of its path and stem in `degraded`."""
    found = {path: name for root in clean for path, name in _images_in(root)}
    if not found:
        raise ConfigError(f"no images in {', '.join(map(str, clean))}")
    if degraded is None:
        return [ExampleFiles(path) for path in found]
    if degraded.is_file() and len(found) == 1:
        return [ExampleFiles(path, degraded) for path in found]
    partners = defaultdict(list)
    for path, name in _images_in(degraded):
        partners[name].append(path)
    for path, name in found.items():
        if len(partners[name]) != 1:
            raise ConfigError(
                f"{path} needs one image named {name}.* in {degraded}, which has {len(partners[name])}"
            )
    return [ExampleFiles(path, partners[name][0]) for path, name in found.items()]


def find_pairs(root: Path) -> list[tuple[Path, Path]]:
    """List each clean `NAME_mean` with its noisy `NAME_real`, as data sets of real noise name them."""
    found = {name.as_posix(): path for path, name in _images_in(root)}
    pairs = []
    for name, path in found.items():
        if name.endswith("_real"):
            clean = f"{name.removesuffix('_real')}_mean"
            if clean not in found:
                raise ConfigError(f"{path} needs a clean image named {clean}.* in {root}")
            pairs.append((found[clean], path))
    if not pairs:
        raise ConfigError(f"{root} holds no pair of images named NAME_real and NAME_mean")
    return pairs


@contextmanager
def open_pictures(path: Path) -> Iterator[list[OpenPicture]]:
    """Open a file's pictures: one for a photo, several for a stack. Errors name the file."""
    with errors_named_after(path):
        image = open_image(path)
    with closing(image):
        with errors_named_after(path):
            pictures = [OpenPicture(path, layer, _white(layer)) for layer in image.layers]
        yield pictures


def _images_in(root: Path) -> Iterator[tuple[Path, Path]]:
    """Yield each image's path, and its relative path without the suffix."""
    if root.is_file():
        yield root, Path(root.stem)
    elif not root.is_dir():
        raise ConfigError(f"{root} does not exist")
    for path in sorted(root.rglob("*")):
        relative = path.relative_to(root)
        if (
            format_of_suffix(path)
            and path.is_file()
            and not any(part.startswith(".") for part in relative.parts)
        ):
            yield path, relative.with_suffix("")


def _white(layer: Layer) -> float:
    if layer.dtype.kind == "c":
        raise InputError("complex samples cannot be trained on: give their amplitude")
    if layer.dtype.kind in "iu":
        return float(layer.frame.peak or np.iinfo(layer.dtype).max)
    # Floats declare no range: take the smallest usual one that holds nearly all of a sample.
    sample = np.concatenate(
        [with_gaps(layer.read(window)).ravel() for window in spread_windows(layer.shape, 64, 8)]
    )
    sample = sample[np.isfinite(sample)]
    bright = np.quantile(sample, 0.99) if sample.size else 0
    return next((white for white in _USUAL_WHITES if bright <= 1.5 * white), _USUAL_WHITES[-1])
