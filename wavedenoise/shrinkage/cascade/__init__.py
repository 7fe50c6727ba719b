"""The cascade: learned multivariate shrinkage of local DCT coefficients."""

from wavedenoise.errors import InputError
from wavedenoise.shrinkage.cascade.model import CHANNELS, load_cascade
from wavedenoise.shrinkage.protocol import Evidence, Shrinker


def cascade_shrinker(model: str, evidence: Evidence, grids: int | None = None) -> Shrinker:
    """`model` is a shipped name, a path, or `auto` for the shipped one that suits the picture."""
    # Imported here so that checking a model does not load Numba.
    from wavedenoise.shrinkage.cascade.shrinker import CascadeShrinker

    suited = "speckle" if evidence.looks else "colour" if len(evidence.noise) == 3 else "grey"
    name = suited if model == "auto" else model
    cascade = load_cascade(name)
    if cascade.channels != len(evidence.noise) or (cascade.purpose == "speckle" and suited != "speckle"):
        raise InputError(
            f"the cascade {name} was trained for {cascade.purpose}, and this needs one for {suited}"
        )
    if grids is None:
        # Three channels share one network, whose errors then depend more on where its patches fall.
        grids = 2 if cascade.channels == 3 else 1
    return CascadeShrinker(cascade, name, evidence, grids)


def model_channels(model: str) -> int | None:
    """How many channels that model shrinks together; None if it adapts."""
    return None if model == "auto" else load_cascade(model).channels


def model_digest(model: str) -> str:
    return "+".join(load_cascade(name).digest for name in (CHANNELS if model == "auto" else [model]))
