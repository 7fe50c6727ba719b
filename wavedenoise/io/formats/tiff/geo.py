"""Where GeoTIFF tags put a page."""

from wavedenoise.io.formats.tiff.tags import Code, Directory
from wavedenoise.io.image import Georeferencing

_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_EPSG_KEYS = (3072, 2048)
"""Projected, then geographic."""
_USER_DEFINED = 32767


def georeferencing(directory: Directory) -> Georeferencing | None:
    ties, scale, matrix, rpc = (
        directory.numbers(code).tolist()
        for code in (Code.TIE_POINTS, Code.PIXEL_SCALE, Code.TRANSFORMATION, Code.RPC)
    )
    keys = _keys(directory)
    if len(matrix) == 16:
        a, b, _, c, d, e, _, f = matrix[:8]
    elif len(ties) >= 6 and len(scale) >= 2:
        a, b, c, d, e, f = (
            scale[0],
            0,
            ties[3] - ties[0] * scale[0],
            0,
            -scale[1],
            ties[4] + ties[1] * scale[1],
        )
    else:
        return Georeferencing(None, _crs(keys), tuple(ties or rpc)) if ties or rpc or keys else None
    if keys.get(_RASTER_TYPE) == [_PIXEL_IS_POINT]:
        c, f = c - (a + b) / 2, f - (d + e) / 2
    return Georeferencing((a, b, c, d, e, f), _crs(keys))


def _keys(directory: Directory) -> dict[int, list[float]]:
    """The numeric ones: the others are names, which differ between writers for the same system."""
    table, doubles = directory.numbers(Code.GEO_KEYS).tolist(), directory.numbers(Code.GEO_DOUBLES).tolist()
    keys = {}
    for start in range(4, len(table) - 3, 4):
        key, where, count, value = map(int, table[start : start + 4])
        if where != Code.GEO_TEXT:
            keys[key] = doubles[value : value + count] if where else [value]
    return keys


def _crs(keys: dict[int, list[float]]) -> str:
    code = next((keys[key] for key in _EPSG_KEYS if key in keys), None)
    if code and code != [_USER_DEFINED]:
        return f"EPSG:{code[0]}"
    return " ".join(f"{key}={values}" for key, values in sorted(keys.items()) if key != _RASTER_TYPE)
