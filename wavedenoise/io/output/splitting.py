"""Writes the outputs that have a file for each band: BEAM-DIMAP, and folders of matrix elements."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.companions import POLSARPRO_CONFIG
from wavedenoise.io.cropping import cropped
from wavedenoise.io.model.protocol import Encoder, Page
from wavedenoise.io.model.rasters import PIECE_BYTES
from wavedenoise.io.output.conversion import Conversion, plan_output
from wavedenoise.io.sidecars import read_sidecar
from wavedenoise.window import Window

Band = tuple[int, int]
"""A frame's index, and one of its samples."""
Pieces = Callable[[], Iterable[bytes]]
"""Gives what a file is to hold."""


def split(conversion: Conversion, name: str) -> tuple[dict[Band, tuple[str, Conversion]], dict[str, Pieces]]:
    """List the bands and the other files of an output of that name, with their paths from its folder."""
    image, is_dimap = conversion.image, conversion.format.name == "dimap"
    folder = image.path.with_suffix(".data") if is_dimap else image.path.parent
    prefix = f"{Path(name).stem}.data/" if is_dimap else ""
    bands = {}
    for page in conversion.pages.values():
        for sample in page.samples:
            each = _of_band(conversion, page, sample)
            own = each.image.path
            stem = page.band_names.get(sample, own.stem) if is_dimap else own.stem
            bands[page.frame.index, sample] = prefix + re.sub(r"[/\\\0]|^\.", "_", stem) + own.suffix, each
    if len({relative for relative, _ in bands.values()}) < len(bands):
        raise InputError("two of its bands would have one name: use --format tiff")
    others: dict[str, Pieces] = {}
    for path in image.others:
        part = image.frames[0].part if path.name == POLSARPRO_CONFIG else None
        others[prefix + path.relative_to(folder).as_posix()] = (
            partial(_config, path, part) if part else partial(_copy, path)
        )
    if is_dimap:
        from wavedenoise.io.geo import dimap

        files = {band: (path, each.image.path, each.pages[0]) for band, (path, each) in bands.items()}
        header = dimap.output_header(image, conversion.pages, name, files)
        others[name] = lambda: [header]
    return bands, others


def _of_band(conversion: Conversion, page: Page, sample: int) -> Conversion:
    frame = page.frame
    member = conversion.image.members[frame.index][0 if frame.is_derived else sample]
    member = cropped(member, {0: frame.part}) if frame.part else member
    own = plan_output(member)
    if sample in frame.roles.kept:
        return own
    if own.format.name == "envi":
        from wavedenoise.io.geo.envi import check_type

        check_type(page.type.dtype)
        if conversion.format.name == "folder" and page.type.dtype not in (np.float32, frame.dtype):
            raise InputError(f"PolSARpro's files hold float32, not {page.type.dtype}: use --format tiff")
    names = {0: page.band_names[sample]} if sample in page.band_names else {}
    written = replace(
        own.pages[0], type=page.type, is_derived=page.is_derived, band_names=names, items=page.items
    )
    return replace(own, pages={0: written})


class BandFiles:
    """An `Encoder` that hands each band to that of its own file."""

    def __init__(self, encoders: Mapping[Any, tuple[Encoder, Conversion]]) -> None:
        self._encoders, self._done = encoders, dict.fromkeys(encoders, 0)

    def write(self, page: Page, sample: int, rows: Array) -> None:
        band = page.frame.index, sample
        (encoder, conversion), top = self._encoders[band], self._done[band]
        own = conversion.pages[0]
        if sample in page.frame.roles.kept:  # In its own type, which the frame's need not be.
            rows = own.frame.raster.read(Window(top, 0, top + len(rows), rows.shape[1]), (0,))[0]
        encoder.write(own, 0, rows)
        self._done[band] += len(rows)

    def finish(self, record: bytes | None) -> None:
        for encoder, _ in self._encoders.values():
            encoder.finish(None)


def _copy(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(PIECE_BYTES), b"")


def _config(path: Path, part: Window) -> Iterator[bytes]:
    text = re.sub(rb"(Nrow\s+)\d+", rb"\g<1>%d" % part.height, read_sidecar(path))
    yield re.sub(rb"(Ncol\s+)\d+", rb"\g<1>%d" % part.width, text)
