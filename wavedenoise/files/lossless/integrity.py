"""Check that a lossless TIFF is still as it was written."""

from collections.abc import Iterable, Sequence

import numpy as np

from wavedenoise.errors import InputError
from wavedenoise.files.lossless.record import Digest, Header
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.window import Window

_ROWS = 256


def location(image: Image) -> tuple[float, ...]:
    """Return the numbers that place the picture on the ground, if the file itself holds any."""
    found = image.metadata.georeferencing
    return (*(found.transform or ()), *found.control_points) if found else ()


def untouched_digest(frame: Frame, layers: Iterable[Sequence[int]]) -> str:
    """Digest the samples that are in no layer, in a way that converting them to floats does not change."""
    samples = sorted(set(range(frame.samples)).difference(*layers))
    return "" if frame.passed_over or not samples else _digest(frame, samples, np.dtype(np.float64))


def check_unedited(image: Image, header: Header) -> None:
    """Raise InputError if the image is not what its header describes."""
    if [frame.raster.shape for frame in image.frames] != [frame.shape for frame in header.frames]:
        raise _edited("its size or its pages")
    now = location(image)
    if len(now) != len(header.location) or not np.allclose(now, header.location, 1e-12, 0, equal_nan=True):
        raise _edited("its georeferencing")
    for frame, stored in zip(image.frames, header.frames, strict=True):
        if any(
            _digest(frame, layer.samples, frame.dtype) != layer.denoised_digest for layer in stored.layers
        ):
            raise _edited("its pixels")
        if untouched_digest(frame, (layer.samples for layer in stored.layers)) != stored.untouched_digest:
            raise _edited("its alpha or extra bands")


def _digest(frame: Frame, samples: Sequence[int], dtype: np.dtype[np.generic]) -> str:
    digest = Digest()
    for window in Window.whole(frame.raster.shape).tiles(_ROWS, frame.columns):
        digest.add(frame.raster.read(window, samples).astype(dtype, copy=False))
    return str(digest)


def _edited(what: str) -> InputError:
    return InputError(f"it was edited after it was denoised ({what} changed), so it cannot be restored")
