"""Files that can be restored: their record, how they are written, and the way back."""

from wavedenoise.config.schema import Method
from wavedenoise.errors import ConfigError
from wavedenoise.io.registry import format_named
from wavedenoise.pipeline.lossless.settings import check_reversible


def check_lossless(method: Method, *, dtype: str | None, format: str | None, temporal: bool) -> None:
    """Refuse, before any work, a setting that cannot be undone."""
    check_reversible(method)
    if format is not None and format_named(format).name != "tiff":
        raise ConfigError(f"a lossless output is a float TIFF: {format} cannot carry what undoes it")
    if dtype not in (None, "float32", "float64"):
        raise ConfigError(f"a lossless output is float32 or float64: rounding to {dtype} cannot be undone")
    if temporal:
        raise ConfigError("--temporal cannot be undone, so it cannot be lossless")
