"""A learned piecewise-linear function for each band: the slicing transform of Hel-Or and Shaked 2006."""

from wavedenoise.shrinkage.protocol import Evidence, Shrinker
from wavedenoise.shrinkage.table.model import load_tables


def table_shrinker(model: str, evidence: Evidence) -> Shrinker:
    # Imported here so that checking a model does not load Numba.
    from wavedenoise.shrinkage.table.shrinker import TableShrinker

    return TableShrinker(load_tables(model), evidence)


def model_digest(model: str) -> str:
    return load_tables(model).digest


def check_transform(model: str, transform: str | None, wavelet: str | None, levels: int | None) -> None:
    """Raise ConfigError if these are not the model's. None leaves the choice to the model."""
    load_tables(model).frame.require(model, transform, wavelet, levels)
