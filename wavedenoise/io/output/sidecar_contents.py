"""Rewrites an input's sidecars for its output, without what the new pixels make wrong."""

import re
from pathlib import Path

from wavedenoise.io import gdal, sidecars
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.model.georeferencing import moved
from wavedenoise.io.output.conversion import Conversion
from wavedenoise.io.sidecars import read_sidecar
from wavedenoise.window import Window

_NUMBER = rb"([-+]?[\d.]+(?:[eE][-+]?\d+)?)"
_LINES = re.compile(rb'(?i)((?:\bLine="|\blineOffset\s*=\s*|\bLINE_OFF(?::\s*|">\s*)))' + _NUMBER)
_SAMPLES = re.compile(rb'(?i)((?:\bPixel="|\bsampOffset\s*=\s*|\bSAMP_OFF(?::\s*|">\s*)))' + _NUMBER)
"""These match line and sample numbers in GDAL's control points, and in the three forms of RPCs."""
_TRANSFORM = re.compile(rb"(<GeoTransform>)([^<]*)")


def sidecar_contents(source: Path, conversion: Conversion) -> bytes:
    data, page = read_sidecar(source), next(iter(conversion.pages.values()))
    if page.frame.part:
        with decoding(source.name):
            is_world_file = sidecars.world_file((source,), conversion.image.path) is not None
            data = (_moved_world_file if is_world_file else _moved)(data, page.frame.part)
    if not source.name.lower().endswith(sidecars.AUXILIARY):
        return data
    data = gdal.without_stale(data)
    if page.is_derived:
        return gdal.for_derived(data, page.samples)
    if page.type.nodata is not None and page.type.dtype != page.frame.dtype:
        return gdal.with_nodata(data, page.type.nodata)
    return data


def _moved(data: bytes, part: Window) -> bytes:
    def transform(found: re.Match[bytes]) -> bytes:
        c, a, b, f, d, e = map(float, found[2].split(b","))
        a, b, c, d, e, f = moved((a, b, c, d, e, f), part)
        return found[1] + b", ".join(b"%r" % number for number in (c, a, b, f, d, e))

    data = _LINES.sub(lambda found: found[1] + b"%r" % (float(found[2]) - part.top), data)
    data = _SAMPLES.sub(lambda found: found[1] + b"%r" % (float(found[2]) - part.left), data)
    return _TRANSFORM.sub(transform, data)


def _moved_world_file(data: bytes, part: Window) -> bytes:
    a, b, c, d, e, f = moved(sidecars.world_transform(data), part)
    return b"".join(b"%r\n" % number for number in (a, d, b, e, c, f))
