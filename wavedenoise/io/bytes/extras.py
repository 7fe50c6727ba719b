"""Checks for the libraries that only some files need, and says how to install them."""

import re
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from wavedenoise.errors import InputError

GEO_MODULES = "rasterio", "h5py", "netCDF4"


def missing_extra(extra: str, *modules: str) -> str | None:
    """Return the end of a message that says what to install, or None if these modules are all installed."""
    with suppress(ImportError, ValueError):
        if all(map(find_spec, modules)):
            return None
    return f"needs the libraries of the extra `{extra}`: install them with {install_command(extra)}"


def require_extra(extra: str, what: str, *modules: str) -> None:
    if missing := missing_extra(extra, *modules):
        raise InputError(f"{what} {missing}")


@cache
def install_command(extra: str) -> str:
    """Return a command that installs an extra's libraries for this Python, however we were installed."""
    from importlib import metadata

    python, libraries = f'"{sys.executable}"' if " " in sys.executable else sys.executable, []
    pip = f"{python} -m pip install"
    with suppress(metadata.PackageNotFoundError):
        package = metadata.distribution("wavedenoise")
        libraries = re.findall(rf"(?m)^(.+?) *;.*extra == .{extra}.$", "\n".join(package.requires or ()))
        if (package.read_text("INSTALLER") or "").strip() == "uv":  # Its environments have no pip.
            pip = f"uv pip install --python {python}"
    # A clone that was never installed has no metadata.
    return pip + "".join(f' "{each}"' for each in libraries or [f"{Path(__file__).parents[3]}[{extra}]"])
