"""The most that a file may declare. Headers are checked against these before any pixel is read."""

from wavedenoise.errors import InputError

MAX_SIDE = 1 << 20
MAX_PIXELS = 1 << 33
MAX_BANDS = 4096
MAX_PAGES = 100_000
MAX_BYTES_IN_MEMORY = 2 << 30
"""The limit on what has to be decoded in one piece, such as a PNG, a JPEG or a tile of a TIFF."""
MAX_METADATA_BYTES = 256 << 20
MAX_ZIP_MEMBERS = 100_000
MAX_ZIP_MEMBER_BYTES = 32 << 30

DEFLATE_RATIO = 1032
"""No Deflate stream expands by more."""
ANY_RATIO = 1 << 17
"""A compression ratio that no codec reaches, even on a blank picture or a sparse file."""
_ALWAYS_PLAUSIBLE_BYTES = 16 << 20
_ALWAYS_PLAUSIBLE_SAMPLES = 4 << 20
_DECLARED_PER_STORED = 2


def check_count(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"declares {count:,} {what}; the limit is {limit:,}")


def check_shape(bands: int, rows: int, columns: int) -> None:
    if min(bands, rows, columns) < 1:
        raise InputError(f"declares an empty image: {columns}×{rows} pixels of {bands} samples")
    check_count("pixels on a side", max(rows, columns), MAX_SIDE)
    check_count("pixels", rows * columns, MAX_PIXELS)
    check_count("bands", bands, MAX_BANDS)


def check_in_memory(decoded_bytes: int) -> None:
    check_count("bytes that must be decoded at once", decoded_bytes, MAX_BYTES_IN_MEMORY)


def check_stored(declared_samples: int, stored_samples: int) -> None:
    """Refuse a large picture of which the file has little, in a format whose library makes up the rest."""
    if declared_samples > _ALWAYS_PLAUSIBLE_SAMPLES + _DECLARED_PER_STORED * stored_samples:
        raise InputError(
            f"truncated or damaged: declares {declared_samples:,} samples, and holds only {stored_samples:,}"
        )


def is_plausible(decoded_bytes: int, stored_bytes: int, ratio: int) -> bool:
    return decoded_bytes <= _ALWAYS_PLAUSIBLE_BYTES + stored_bytes * ratio


def check_plausible(decoded_bytes: int, stored_bytes: int, ratio: int = ANY_RATIO) -> None:
    """Refuse a header that promises more than its file could hold at that compression ratio."""
    if not is_plausible(decoded_bytes, stored_bytes, ratio):
        raise InputError(
            f"truncated or damaged: declares {decoded_bytes:,} bytes of data,"
            f" more than its {stored_bytes:,} bytes can hold"
        )
