"""Finds the files beside an image that locate, mask or describe it for GDAL."""

import os
import re
from collections.abc import Collection
from pathlib import Path, PurePath

from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding

_SIDECAR = re.compile(
    r".*(\.(aux\.xml|aux|ovr|msk|prj|wld|rpb|imd|tfw|tiff?w|pgw|pngw|jgw|jpe?gw|bpw|bmpw|j2w|jp2w|gfw|gifw)|_rpc\.txt)",
    re.IGNORECASE | re.DOTALL,
)

AUXILIARY, MASK, OVERVIEWS = ".aux.xml", ".msk", ".ovr"
_AFTER_NAME = (AUXILIARY, MASK, OVERVIEWS)
_AFTER_STEM = (".wld", ".prj", ".rpb", ".imd", "_rpc.txt")


def is_sidecar(path: PurePath) -> bool:
    return _SIDECAR.fullmatch(path.name) is not None


def sidecars_of(image: Path, listed: Collection[str] | None = None) -> tuple[Path, ...]:
    """List an image's sidecars. `listed`, the sidecars' names in its folder, saves asking the file system."""
    if listed is not None and not listed:
        return ()
    wanted = [(image.name, ending) for ending in _AFTER_NAME]
    wanted += [(image.stem, ending) for ending in (*_world_suffixes(image), *_AFTER_STEM)]
    found = (_in_either_case(image, start, ending, listed) for start, ending in wanted)
    return tuple(path for path in found if path is not None and path != image)


def read_sidecar(path: Path) -> bytes:
    with decoding(path.name):
        limits.check_count(f"bytes in {path.name}", path.stat().st_size, limits.MAX_METADATA_BYTES)
        return path.read_bytes()


def beside(image: Path, ending: str) -> Path | None:
    return _in_either_case(image, image.name, ending, None)


def sidecar_ending(sidecars: tuple[Path, ...], *endings: str) -> Path | None:
    return next((path for path in sidecars if path.name.lower().endswith(endings)), None)


def world_file(sidecars: tuple[Path, ...], image: Path) -> Path | None:
    return sidecar_ending(sidecars, *_world_suffixes(image), ".wld")


def world_transform(text: bytes) -> tuple[float, ...]:
    """Parse a world file, in the order of `Georeferencing.transform` but from the first pixel's centre."""
    a, d, b, e, c, f = (float(number.replace(b",", b".")) for number in text.split()[:6])
    return a, b, c, d, e, f


def renamed(sidecar: Path, image: Path, target: Path) -> Path:
    """Return the name under which GDAL looks for the same sidecar of `target`."""
    if sidecar.name.lower().endswith(_AFTER_NAME):
        return target.with_name(target.name + sidecar.name[len(image.name) :])
    ending = sidecar.name[len(image.stem) :]
    if ending.lower() in _world_suffixes(image) and image.suffix.lower() != target.suffix.lower():
        ending = next(iter(_world_suffixes(target)), ".wld")
    return target.with_name(target.stem + ending)


def _world_suffixes(image: Path) -> tuple[str, ...]:
    suffix = image.suffix.lower()
    return (f".{suffix[1]}{suffix[-1]}w", f"{suffix}w") if len(suffix) > 2 else ()


def _in_either_case(image: Path, start: str, ending: str, listed: Collection[str] | None) -> Path | None:
    folder = str(image).removesuffix(image.name)
    for name in (start + ending, start + ending.upper()):
        # Unlike pathlib's, this test is quick and takes a name that is too long for a missing file.
        if os.path.isfile(folder + name) if listed is None else name in listed:  # noqa: PTH113
            return image.with_name(name)
    return None
