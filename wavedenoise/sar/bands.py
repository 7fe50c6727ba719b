"""Tells what each band of a SAR file is: backscatter, part of complex samples or of a matrix, or neither."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from wavedenoise.array_types import Array, SarScale
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.model.image import Frame, Image, Roles
from wavedenoise.io.model.position import POLARISATION
from wavedenoise.sar.polarimetry import Element, elements
from wavedenoise.sar.radiometry import NEPERS_PER_DB
from wavedenoise.window import Window

_ELEMENT = re.compile(r"(?i)([CT])([1-4])([1-4])(?:[_ ](real|imag|re|im))?((?:[_ ].*)?)")
_CROSS_TERM = re.compile(
    r"(?i)(?:[CT](?:1[2-4]|2[34]|34)|([HV]{2})(?!\1)[HV]{2})([_ ](real|imag|re|im))?([_ ].*)?"
)
_COVARIANCE = re.compile(r"([HVRL][HV])([HVRL][HV])(?:_(real|imag))?")
"""Matches an element as NISAR names it."""
_PART = re.compile(r"(?i)(?<![a-z])(?:(i|re|real)|q|im|imag|imaginary)(?![a-z])")
_OTHER_QUANTITY = re.compile(
    r"angle|incidence|layover|shadow|elevation|latitude|longitude|coherence|entropy|anisotropy|quality|"
    r"(?<![a-z])(inc|lia|theta|mask|flags?|dem|height|slope|aspect|lat|lon|coh|phase|alpha|ratio|ifg)(?![a-z])"
)
_BACKSCATTER = re.compile(f"sigma|gamma|beta|intensity|amplitude|{POLARISATION.pattern}")
_OF_BACKSCATTER = re.compile(r"coh|phase|ratio")
_SIDE, _WINDOWS = 32, 4
_FAINT = 0.01
"""Neighbours' mean difference over the level, which is 0.3 for the amplitude of a GRD."""
_SMOOTH = 0.3
"""Neighbours' mean squared difference over the variance, which is 2 for white noise."""
_LARGEST_DB_STD = 12.0


def names_speckle(image: Image) -> bool:
    """Tell whether the bands' names say that the image holds complex samples or a matrix."""
    names = image.frames[0].band_names
    return any(POLARISATION.search(names[sample]) for sample in named_pairs(image.frames[0])) or any(
        (match := _ELEMENT.fullmatch(name)) and match[4] for name in names.values()
    )


def looks_complex(frame: Frame, scale: SarScale | None = None) -> bool:
    """Tell whether the bands are, in turn, the zero-mean and unrelated parts of complex samples."""
    if frame.samples not in (2, 4, 8) or frame.dtype.kind not in "if" or frame.colour != "grey":
        return False
    bands = sample_windows(frame).reshape(frame.samples, -1)
    bands = bands[:, np.isfinite(bands).all(axis=0) & bands.any(axis=0)]
    if bands.shape[1] < _SIDE**2 // 2:
        return False
    signs, sizes = np.sign(bands), np.abs(bands).mean(axis=1)
    return bool(
        np.abs(signs.mean(axis=1)).max() < 0.15
        and np.abs((signs[::2] * signs[1::2]).mean(axis=1)).max() < 0.15
        and np.abs(np.log(sizes[::2] / sizes[1::2])).max() < 0.2
        and np.abs(np.log(np.abs(bands.clip(0)).mean(axis=1) * 2 / sizes)).max() < 0.15
        and (scale != "db" or sizes.min() > _LARGEST_DB_STD)
    )


def matrices_in(frame: Frame) -> tuple[tuple[int, ...], ...]:
    """Find the whole matrices among a frame's bands, by their names."""
    names = {sample: name for sample, name in frame.band_names.items() if sample < frame.samples}
    return _matrices(names) if frame.dtype.kind != "c" else ()


def with_roles(image: Image, scale: SarScale) -> Image:
    """Give each band its role. Raise InputError for cross terms that are not those of a whole matrix."""
    frames = tuple(
        frame if frame.passed_over else _with_roles(replace(frame, unpacked=True), scale, image.path.stem)
        for frame in image.frames
    )
    if not any(frame.layers for frame in frames):
        raise PassedOverError(f"no backscatter: it holds {', '.join(frames[0].band_names.values())}")
    return replace(image, frames=frames)


def with_same_roles(other: Image, model: Image) -> Image:
    """Give a reference or an output the roles of the input `model`."""
    frames = list(other.frames)
    for index, (frame, like) in enumerate(zip(frames, model.frames, strict=False)):
        written = [s for s in range(like.samples) if s not in like.roles.quadrature.values()]
        roles = like.roles if frame.samples == like.samples else Roles()
        if like.roles.quadrature and frame.samples == len(written):
            roles = Roles(kept=tuple(map(written.index, like.roles.kept)))
        elif like.unpacked and frame.samples != like.samples and not frame.passed_over:
            roles = _with_roles(frame, "intensity", "").roles
        frames[index] = replace(frame, roles=roles, unpacked=like.unpacked)
    return replace(other, frames=tuple(frames))


def kept_bands(image: Image) -> Iterator[str]:
    for frame in image.frames:
        yield from (frame.band_names.get(sample, f"band {sample + 1}") for sample in frame.roles.kept)


def _with_roles(frame: Frame, scale: SarScale, stem: str) -> Frame:
    names = {sample: name for sample, name in frame.band_names.items() if sample < frame.samples}
    matrices = frame.roles.matrices or matrices_in(frame)
    taken = {sample for matrix in matrices for sample in matrix}
    loose = (name for sample, name in (names or {0: stem}).items() if sample not in taken)
    matches = filter(None, map(_CROSS_TERM.fullmatch, loose))
    if cross_terms := [match[0] for match in matches if match[2] or frame.dtype.kind == "c"]:
        raise InputError(
            f"it holds only part of a polarimetric matrix, and {cross_terms[0]} is a cross term, no power: "
            "give all the elements together, or the diagonal ones alone"
            + "; or, if they are all there, --sar covariance"
            * (frame.dtype.kind == "c")
        )
    kept = {sample for sample, name in names.items() if _is_other_quantity(name.lower())} - taken
    kept |= set(frame.roles.kept)
    pairs = {real: imaginary for real, imaginary in named_pairs(frame).items() if real not in taken | kept}
    if not (pairs or matrices or kept) and looks_complex(frame, scale):
        pairs = {sample: sample + 1 for sample in range(0, frame.samples, 2)}
    frame = replace(frame, roles=Roles(pairs, matrices, tuple(sorted(kept))))
    plain = [layer.samples[0] for layer in frame.layers if layer.dtype.kind != "c" and not layer.is_matrix]
    if len(plain) > 1:
        kept |= set(_without_speckle(frame, plain, scale))
    return replace(frame, roles=replace(frame.roles, kept=tuple(sorted(kept))))


def _is_other_quantity(name: str) -> bool:
    """Tell whether a band is no backscatter, like `VV_coherence` and unlike `VV_slope_corrected`."""
    other, backscatter = _OTHER_QUANTITY.search(name), _BACKSCATTER.search(name)
    return bool(
        other and (not backscatter or other.start() < backscatter.start() or _OF_BACKSCATTER.match(other[0]))
    )


def _matrices(names: Mapping[int, str]) -> tuple[tuple[int, ...], ...]:
    """Find the matrices that are whole. A stack has one for each ending of the names."""
    found: dict[tuple[str, str], dict[Element, int]] = defaultdict(dict)
    channels = [name[:2] for name in names.values() if _COVARIANCE.fullmatch(name) and name[:2] == name[2:]]
    for sample, name in names.items():
        if match := _ELEMENT.fullmatch(name):
            element = int(match[2]) - 1, int(match[3]) - 1, (match[4] or "").lower().startswith("im")
            found[match[1].upper(), match[5]][element] = sample
        elif (match := _COVARIANCE.fullmatch(name)) and {match[1], match[2]} <= set(channels):
            found["", ""][channels.index(match[1]), channels.index(match[2]), match[3] == "imag"] = sample
    return tuple(
        tuple(samples[element] for element in wanted)
        for samples in found.values()
        if len(wanted := elements(math.isqrt(len(samples)))) > 1 and set(wanted) == samples.keys()
    )


def named_pairs(frame: Frame) -> dict[int, int]:
    parts: tuple[dict[str, int], dict[str, int]] = {}, {}
    for sample, name in frame.band_names.items():
        if sample < frame.samples and frame.dtype.kind != "c" and (match := _PART.search(name)):
            parts[match[1] is None][_PART.sub("", name, 1)] = sample
    return {sample: parts[1][rest] for rest, sample in parts[0].items() if rest in parts[1]}


def _without_speckle(frame: Frame, samples: list[int], scale: SarScale) -> Iterator[int]:
    """Yield the bands that are far smoother than another, and so no backscatter: all were resampled alike."""
    figures = {}
    for sample, windows in zip(samples, sample_windows(frame)[samples], strict=True):
        windows = windows[np.isfinite(windows).all(axis=(1, 2))]
        if len(windows := windows[windows.std(axis=(1, 2)) > 0]) and windows.shape[2] > 1:
            steps = np.diff(windows, axis=2)
            level = 1 / NEPERS_PER_DB if scale == "db" else np.abs(windows).mean(axis=(1, 2))
            contrast = np.median(np.abs(steps).mean(axis=(1, 2)) / level)
            roughness = np.median((steps**2).mean(axis=(1, 2)) / windows.var(axis=(1, 2)))
            figures[sample] = contrast, roughness, np.median((steps != 0).mean(axis=(1, 2)))
    if figures:
        most = np.max(list(figures.values()), axis=0)
        limits = np.minimum(most / (20, 4, 4), (_FAINT, _SMOOTH, 1))
        yield from (sample for sample, own in figures.items() if (own < limits).any())


def sample_windows(frame: Frame) -> Array:
    """Read small windows as (samples, windows, rows, columns), with NaN at invalid pixels."""
    height, width = min(_SIDE, frame.rows), min(_SIDE, frame.columns)
    tops, lefts = (
        np.unique(np.linspace(0, room, 2 * _WINDOWS + 1)[1::2].astype(int)).tolist()
        for room in (frame.rows - height, frame.columns - width)
    )
    samples, windows = tuple(range(frame.samples)), []
    for window in (Window(top, left, top + height, left + width) for top in tops for left in lefts):
        block = frame.read(window, samples)
        values = np.stack([frame.packing(s).unpack(block.values[s]) + np.float64(0) for s in samples])
        valid = (np.abs(values) < 1e30) & (True if block.valid is None else block.valid)
        windows.append(np.where(valid, values, np.nan))
    return np.stack(windows, axis=1)
