"""A config, or the noise and the method of a plane, as short lines for a person."""

import textwrap
from collections.abc import Mapping
from typing import Any

from wavedenoise.engine.record import Json, PlaneRecord

Facts = dict[str, str]

_LONGEST = 400
_RECIPE = ("transform", "wavelet", "shrinkage", "threshold")
_BY_SUBBAND = ("thresholds", "windows")


def facts(values: Mapping[str, Any]) -> Facts:
    return {key.replace("_", " "): brief(value) for key, value in values.items() if value is not None}


def noise_source(noise: Json) -> str:
    """A record of version 0.1.0 names no estimator, and had only the network."""
    if not noise.get("measured"):
        return "given"
    return "measured by MAD" if noise.get("estimator") == "mad" else "measured by the network"


def noise_facts(plane: PlaneRecord) -> Facts:
    noise = dict(plane.noise)
    if "model" in noise:
        noise |= {"model": f"{noise['model']}, {noise_source(noise)}", "measured": None, "estimator": None}
    if len(noise.get("channel_sigmas") or ()) < 2:
        noise["channel_sigmas"] = None
    if curve := noise.get("sigma_by_brightness"):
        noise["sigma_by_brightness"] = f"{brief(curve[0][1])} dark, {brief(curve[-1][1])} light"
    if len(correlation := noise.get("correlation") or ()) == 2:
        noise["correlation"] = ", ".join(f"{value:z.2f}" for value in correlation)
    if bounds := noise.get("sigma_range"):
        noise["sigma_range"] = " to ".join(map(brief, bounds))
    for parts in ("channels", "mosaic"):
        noise[parts] = [part.get("sigma", part.get("looks")) for part in noise.get(parts, ())] or None
    if cells := noise.get("looks_map"):
        noise["looks_map"] = f"{brief(min(map(min, cells)))} to {brief(max(map(max, cells)))}"
    unless_set = {key: noise.get(key) or None for key in ("clipped", "doubted", "floor", "grain_varies")}
    return facts(noise | unless_set | {"sigma_map": None})


def method_facts(plane: PlaneRecord, config: Json) -> Facts:
    """All but what differs from subband to subband."""
    recipe = (config.get("on_speckle") if plane.speckle else None) or config
    by_subband = subband_facts(plane)
    used = {key: value for key, value in plane.method.items() if key not in by_subband}
    return facts({key: recipe.get(key) for key in _RECIPE} | used)


def subband_facts(plane: PlaneRecord) -> dict[str, list[str]]:
    """Columns, with a row for each subband of the transform and in it a figure for each channel."""
    if not plane.method.get("bands"):
        return {}
    by_channel = {key: plane.method[key] for key in _BY_SUBBAND if key in plane.method}
    columns = {key: list(map(brief, zip(*rows, strict=True))) for key, rows in by_channel.items()}
    return {"bands": plane.method["bands"], **columns}


def brief(value: object) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key} {item}" for key, item in facts(value).items() if key != "name")
        return f"{value['name']} ({text})".removesuffix(" ()") if "name" in value else text
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple | Mapping) for item in value)
        items = [brief(item) for item in value]
        return textwrap.shorten("; ".join(dict.fromkeys(items)) if nested else ", ".join(items), _LONGEST)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)
