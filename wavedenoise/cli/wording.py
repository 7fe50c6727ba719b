"""Counts, times and plans in words."""

from collections.abc import Iterator

from wavedenoise.engine.record import Json, PlaneRecord
from wavedenoise.report.facts import noise_source

_WHITE = 0.1
"""Below this, a correlation between neighbours is not worth a mention."""
_SCALES = {"db": "dB"}


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 1 else 1}f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def describe_plane(plane: PlaneRecord, config: Json) -> str:
    text = f"{describe_noise(plane.noise)}; {describe_method(plane.noise, plane.method, config)}"
    return f"{plane.name}: {text}" if plane.name else text


def describe_noise(noise: Json) -> str:
    source = noise_source(noise)
    if noise.get("model") == "speckle" and noise.get("looks"):
        scale = _SCALES.get(noise["scale"], noise["scale"])
        start = f"speckle of {_figure(noise['looks'])} looks ({source}), in {scale}"
    elif noise.get("sigma"):
        start = f"sigma {_figure(noise['sigma'])} ({source})"
    else:
        return f"no noise ({source})"
    return ", ".join([start, *_traits(noise)])


def describe_method(noise: Json, used: Json, config: Json) -> str:
    """`used` is what a plan made of the `config` for one plane."""
    recipe = (config.get("on_speckle") if noise.get("model") == "speckle" else None) or config
    rule, threshold = recipe["shrinkage"]["name"], recipe.get("threshold")
    transform = " ".join(filter(None, (used.get(key) or recipe.get(key) for key in ("wavelet", "transform"))))
    parts = [f"{rule} on {transform}" if transform else rule]
    parts += [f"{key} {used[key]}" for key in ("model", "refiner") if used.get(key)]
    if recipe.get("levels") and (levels := used.get("levels")) is not None:
        is_cut = isinstance(recipe["levels"], int) and levels < recipe["levels"]
        parts.append(count(levels, "level") + f" (too small for {recipe['levels']})" * is_cut)
    if threshold:
        parts.append(f"{threshold['name']} threshold")
    if used.get("fixed"):
        parts.append(f"{' and '.join(used['fixed'])} fixed")
    if used.get("projections"):
        parts.append(f"{used['projections']} projections of the matrix")
    nouns = {"dates": "dates", "slices": "slices", "joint_bands": "bands"}
    if together := [f"{used[key]} {noun}" for key, noun in nouns.items() if used.get(key)]:
        parts.append(f"{' and '.join(together)} together")
    return ", ".join(parts)


def _traits(noise: Json) -> Iterator[str]:
    if curve := noise.get("sigma_by_brightness"):
        yield f"from {_figure(curve[0][1])} in the dark to {_figure(curve[-1][1])} in the light"
    if (correlation := max(noise.get("correlation") or [0], key=abs)) and abs(correlation) >= _WHITE:
        yield f"neighbours correlate by {correlation:.2f}"
    if cells := noise.get("sigma_map"):
        yield f"from {_figure(min(map(min, cells)))} to {_figure(max(map(max, cells)))} over the picture"
    if noise.get("grain_varies"):
        yield "with a grain that changes from place to place"
    if cells := noise.get("looks_map"):
        yield f"from {_figure(min(map(min, cells)))} to {_figure(max(map(max, cells)))} looks over the scene"
    if noise.get("floor"):
        yield f"less a noise power of {_figure(noise['floor'])}"
    if noise.get("fill") is not None:
        yield f"with {noise['fill']:g} where there is no data"
    if flags := noise.get("flags"):
        yield f"with {' or '.join(f'{flag:.10g}' for flag in flags)} where there is no data"
    if noise.get("clipped"):
        yield "clipped at black or white"
    if noise.get("period"):
        yield "in a mosaic"
    if noise.get("tinted"):
        yield "in one tinted channel"
    if noise.get("doubted") and (bounds := noise.get("sigma_range")):
        yield f"but it may be from {_figure(bounds[0])} to {_figure(bounds[1])}"


def map_lines(cells: list[list[float]]) -> list[str]:
    """σ or the looks over the picture, as a table."""
    figures = [[_figure(sigma) for sigma in row] for row in cells]
    width = max(len(figure) for row in figures for figure in row)
    return [" ".join(figure.rjust(width) for figure in row) for row in figures]


def _figure(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:#.3g}".rstrip(".")
