"""What compiled loops are built on: Numba's decorators and cache, vector registers, buffers."""

import os

from wavedenoise.errors import ConfigError


def check_compiler_is_on() -> None:
    if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0"):
        raise ConfigError("NUMBA_DISABLE_JIT is set, but the kernels run only when compiled: unset it")
