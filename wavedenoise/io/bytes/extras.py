"""The libraries that only some files need."""

from importlib.util import find_spec

from wavedenoise.errors import InputError

GEO_MODULES = "rasterio", "h5py", "netCDF4"


def missing_extra(extra: str, *modules: str) -> str | None:
    """What to tell the user, unless they are all installed."""
    if all(map(_is_installed, modules)):
        return None
    return f"needs the extra `{extra}`: pip install 'wavedenoise[{extra}]'"


def require_extra(extra: str, what: str, *modules: str) -> None:
    if missing := missing_extra(extra, *modules):
        raise InputError(f"{what} {missing}")


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except (ImportError, ValueError):
        return False
