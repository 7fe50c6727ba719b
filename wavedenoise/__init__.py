"""A batch denoiser for photos, microscopy and SAR stacks. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from wavedenoise.errors import ConfigError, InputError, WavedenoiseError
from wavedenoise.version import __version__

if TYPE_CHECKING:
    from wavedenoise.api import denoise

__all__ = ["ConfigError", "InputError", "WavedenoiseError", "__version__", "denoise"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `--help` imports neither NumPy nor Numba.
    if name == "denoise":
        from wavedenoise.api import denoise

        return denoise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
