"""Noise, methods, numbers and file names as text that any terminal or report can hold."""

import json
import math
import re
import textwrap
from collections.abc import Iterator, Mapping

from wavedenoise.engine.record import Json

_NEGLIGIBLE_CORRELATION = 0.1
_LONGEST_LIST = 400
_TRAITS = {
    "grain_varies": "the grain changes from place to place",
    "clipped": "some pixels are clipped to black or white",
    "period": "the image is a mosaic of pixels, such as a raw sensor's",
    "tinted": "the image is one channel shown in colour",
    "impulses": "some pixels are stray black or white dots",
}
# Surrogates stand for the undecodable bytes of a file's name.
_UNDECODED = re.compile("[\ud800-\udfff]")
# XML has no way to write these, and a terminal would obey some of them.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def brief(value: object) -> str:
    """Write a number, or any other value of a record or a config, in a few characters."""
    if isinstance(value, Mapping):
        given = (key for key in value if key != "name" and value[key] is not None)
        text = ", ".join(f"{key.replace('_', ' ')} {brief(value[key])}" for key in given)
        return f"{value['name']} ({text})".removesuffix(" ()") if "name" in value else text
    if isinstance(value, list | tuple):
        is_nested = any(isinstance(item, list | tuple | Mapping) for item in value)
        text = "; ".join(dict.fromkeys(map(brief, value))) if is_nested else ", ".join(map(brief, value))
        return textwrap.shorten(text, _LONGEST_LIST)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def describe_noise(noise: Json) -> Iterator[str]:
    """Yield a phrase on how strong a plane's noise is, then one for each thing that is special about it."""
    # A record of release 0.1.0 names no estimator, because there was only the network.
    estimator = "MAD" if noise.get("estimator") == "mad" else "the neural network"
    source = f"measured by {estimator}" if noise.get("measured") else "given"
    if noise.get("model") == "speckle" and noise.get("looks"):
        yield f"speckle of {noise['looks']:.2f} looks ({source}), in {noise['scale'].replace('db', 'dB')}"
    elif noise.get("sigma"):
        yield f"sigma {brief(noise['sigma'])}, the typical error in a pixel's value ({source})"
    else:
        yield f"no noise ({source})"
        return
    if noise.get("doubted") and (bounds := noise.get("sigma_range")):
        yield f"this is uncertain: it may be from {brief(bounds[0])} to {brief(bounds[1])}"
    if curve := noise.get("sigma_by_brightness"):
        yield f"{brief(curve[0][1])} in the shadows and {brief(curve[-1][1])} in the highlights"
    if cells := noise_map(noise):
        yield f"from {brief(min(map(min, cells)))} to {brief(max(map(max, cells)))} across the image"
    if abs(correlation := max(noise.get("correlation") or [0], key=abs)) >= _NEGLIGIBLE_CORRELATION:
        yield f"neighbouring pixels share some of their noise (correlation {correlation:.2f})"
    if parts := noise.get("channels") or noise.get("mosaic"):
        yield f"measured separately in each channel: {brief([p.get('sigma', p.get('looks')) for p in parts])}"
    if noise.get("floor"):
        yield f"a noise power of {brief(noise['floor'])} had been subtracted from the image"
    if missing := [value for value in (noise.get("fill"), *noise.get("flags", ())) if value is not None]:
        yield f"{' or '.join(f'{value:.10g}' for value in missing)} is taken to mark missing data"
    yield from (phrase for key, phrase in _TRAITS.items() if noise.get(key))


def noise_map(noise: Json) -> list[list[float]] | None:
    """Return σ or the looks on a coarse grid over the image, if they vary."""
    return noise.get("sigma_map") or noise.get("looks_map")


def describe_method(noise: Json, used: Json, config: Json) -> Iterator[str]:
    """Yield phrases on how a plane is denoised. `used` holds what its plan made of the `config`."""
    recipe = (config.get("on_speckle") if noise.get("model") == "speckle" else None) or config
    transform = " ".join(filter(None, (used.get(key) or recipe.get(key) for key in ("wavelet", "transform"))))
    if rule := recipe.get("shrinkage"):
        yield f"the {rule['name']} filter" + f" on the {transform} transform" * bool(transform)
    yield from (f"trained {key} '{used[key]}'" for key in ("model", "refiner") if used.get(key))
    if recipe.get("levels") and (levels := used.get("levels")) is not None:
        is_cut = isinstance(recipe["levels"], int) and levels < recipe["levels"]
        yield count(levels, "level") + f" (the image is too small for {recipe['levels']})" * is_cut
    if threshold := recipe.get("threshold"):
        yield f"{threshold['name']} threshold"
    if used.get("fixed"):
        yield f"{' and '.join(used['fixed'])} corrected"
    if used.get("projections"):
        yield f"{used['projections']} projections of the polarimetric matrix"
    nouns = {"dates": "dates", "slices": "slices", "joint_bands": "bands"}
    if together := [f"{used[key]} {noun}" for key, noun in nouns.items() if used.get(key)]:
        yield f"{' and '.join(together)} filtered together"


def gentler_strength(config: Json) -> str:
    """Suggest the flag that keeps more detail than a run did."""
    return f"--strength {0.7 * config.get('strength', 1):.2g}"


def visible(text: str) -> str:
    """Spell out control characters and undecodable bytes, as in `\\x1b`."""
    return _UNWRITABLE.sub(_spelt_out, text)


def strict_json(value: object, indent: int | None = None) -> str:
    """Write JSON that any parser takes: null for a number that is not finite, and no lone surrogate."""
    return json.dumps(_strict(value), indent=indent, allow_nan=False)


def _strict(value: object) -> object:
    if isinstance(value, str):
        return _UNDECODED.sub(_spelt_out, value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    return [_strict(item) for item in value] if isinstance(value, list | tuple) else value


def _spelt_out(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code & 0xFF:02x}" if code < 0x100 or 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"
