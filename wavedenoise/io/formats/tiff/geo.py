"""Converts between GeoTIFF tags and `Georeferencing`."""

from wavedenoise.io.formats.metadata.directories import Flavour, Parser, serialise
from wavedenoise.io.formats.metadata.tags import Code, Directory, Kind, Tag
from wavedenoise.io.model.georeferencing import RASTER_TYPE, GeoKeys, Georeferencing

GEO_CODES = (
    Code.PIXEL_SCALE, Code.TIE_POINTS, Code.TRANSFORMATION, Code.RPC,
    Code.GEO_KEYS, Code.GEO_DOUBLES, Code.GEO_TEXT,
)  # fmt: skip
_EPSG_KEYS = (3072, 2048)
"""Projected, then geographic."""
_USER_DEFINED = 32767


def georeferencing(directory: Directory) -> Georeferencing | None:
    scale, ties, matrix, rpc, table, doubles = (
        tuple(directory.numbers(code).tolist()) for code in GEO_CODES[:-1]
    )
    keys = GeoKeys(table, doubles, directory.text(Code.GEO_TEXT))
    if len(matrix) == 16:
        a, b, _, c, d, e, _, f = matrix[:8]
    elif len(ties) >= 6 and len(scale) >= 2:
        a, b, c = scale[0], 0, ties[3] - ties[0] * scale[0]
        d, e, f = 0, -scale[1], ties[4] + ties[1] * scale[1]
    else:
        is_located = ties or rpc or keys.numbers()
        return Georeferencing(None, _crs(keys), ties or rpc, keys, rpc) if is_located else None
    if keys.is_point:
        c, f = c - (a + b) / 2, f - (d + e) / 2
    return Georeferencing((a, b, c, d, e, f), _crs(keys), (), keys, rpc)


def geo_tags(located: Georeferencing) -> list[Tag]:
    keys = located.keys
    doubles = {Code.GEO_DOUBLES: keys.doubles, Code.RPC: located.rpc}
    if located.transform is None:
        doubles[Code.TIE_POINTS] = tuple(located.gcps.ravel())
    else:
        a, b, c, d, e, f = located.transform
        if keys.is_point:
            c, f = c + (a + b) / 2, f + (d + e) / 2
        if b == d == 0 and e < 0:
            doubles |= {Code.PIXEL_SCALE: (a, -e, 0), Code.TIE_POINTS: (0, 0, 0, c, f, 0)}
        else:
            doubles[Code.TRANSFORMATION] = a, b, 0, c, d, e, 0, f, *[0] * 7, 1
    tags = [Tag.of(code, Kind.DOUBLE, values) for code, values in doubles.items() if values]
    tags += [Tag.of(Code.GEO_KEYS, Kind.SHORT, keys.table)] * bool(keys.table)
    return tags + [Tag.text(Code.GEO_TEXT, keys.text)] * bool(keys.text)


def georeferencing_in(tiff: bytes) -> Georeferencing | None:
    return georeferencing(Parser(lambda offset, count: tiff[offset : offset + count]).first())


def one_pixel_tiff(located: Georeferencing) -> bytes:
    """Make a GeoTIFF from which GDAL can tell which coordinate system the keys stand for."""
    numbers = {Code.WIDTH: 1, Code.LENGTH: 1, Code.BITS: 8, Code.PHOTOMETRIC: 1}
    numbers |= {Code.STRIP_OFFSETS: 1, Code.STRIP_BYTES: 1}
    tags = (*(Tag.of(code, Kind.SHORT, number) for code, number in numbers.items()), *geo_tags(located))
    return Flavour().header(8) + serialise([Directory(tags)], Flavour(), 8)


def _crs(keys: GeoKeys) -> str:
    numbers = keys.numbers()
    code = next((numbers[key] for key in _EPSG_KEYS if key in numbers), None)
    if code and code != [_USER_DEFINED]:
        return f"EPSG:{code[0]}"
    return " ".join(f"{key}={values}" for key, values in sorted(numbers.items()) if key != RASTER_TYPE)
