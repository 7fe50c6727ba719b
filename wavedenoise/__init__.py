"""A batch denoiser for photos, microscopy and SAR stacks. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from wavedenoise.errors import ConfigError, InputError, WavedenoiseError, WavedenoiseWarning
from wavedenoise.version import __version__

__all__ = [
    "ConfigError",
    "FileRecord",
    "InputError",
    "Measurement",
    "Noise",
    "Report",
    "WavedenoiseError",
    "WavedenoiseWarning",
    "__version__",
    "denoise",
    "denoise_files",
    "estimate_noise",
    "measure",
    "restore_files",
]

if TYPE_CHECKING:
    from wavedenoise.api import (
        FileRecord,
        Measurement,
        Noise,
        Report,
        denoise,
        denoise_files,
        estimate_noise,
        measure,
        restore_files,
    )
else:
    # Hidden from type checkers, which would otherwise accept any name.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        # Loaded on first use, so that `--help` imports neither NumPy nor Numba.
        from wavedenoise import api

        return vars(api)[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
