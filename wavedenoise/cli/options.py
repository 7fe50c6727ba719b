"""Options that several commands take."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click
from click.shell_completion import CompletionItem

from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.url import Url
from wavedenoise.io.registry import COG, FORMATS, OUTPUT_TYPES
from wavedenoise.io.registry import output_format as format_name
from wavedenoise.window import Window

if TYPE_CHECKING:
    _ParamType = click.ParamType[Any]
else:
    _ParamType = click.ParamType  # Older versions of Click take no subscript.


class _Positive(_ParamType):
    name = "number"

    def __init__(self, *, or_zero: bool = False) -> None:
        self._or_zero = or_zero

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = click.FLOAT.convert(value, param, ctx)
        if not math.isfinite(number) or number < 0 or (number == 0 and not self._or_zero):
            self.fail(f"{value} is not a number {'from 0 up' if self._or_zero else 'above 0'}.", param, ctx)
        return number


class _Region(_ParamType):
    name = "X,Y,WIDTH,HEIGHT"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Window:
        try:
            left, top, width, height = (int(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not four whole numbers such as 100,50,64,64.", param, ctx)
        if min(left, top) < 0 or min(width, height) < 2:
            self.fail(f"{value!r} must start inside the image and be 2×2 pixels or more.", param, ctx)
        return Window(top, left, top + height, left + width)


class _Bytes(_ParamType):
    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?) ?([KMGT])(?:I?B)?", value.upper())
        if match is None or not float(match[1]):
            self.fail(f"{value!r} is not a size such as 500M or 4G.", param, ctx)
        return math.ceil(float(match[1]) * 1024.0 ** " KMGT".index(match[2]))


class _Format(click.Choice[str]):
    """Also takes a suffix, such as tif or jpg."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return format_name(value)
        except ConfigError:
            return super().convert(value, param, ctx)


class _Numbers(_ParamType):
    def __init__(self, name: str, kind: type, example: str) -> None:
        self.name, self._kind, self._example = name, kind, example

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[Any, ...]:
        try:
            first, second, third, fourth = map(self._kind, value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not four numbers such as {self._example}.", param, ctx)
        return first, second, third, fourth


class PathOrUrl(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if Url.parse(value) else super().convert(value, param, ctx)


INPUT = PathOrUrl(exists=True, readable=False, allow_dash=True)
BYTES = _Bytes()
POSITIVE = _Positive()
NOT_NEGATIVE = _Positive(or_zero=True)


def complete_presets(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
    """The presets that start so, or else file names."""
    from wavedenoise.config.preset_files import preset_names

    presets = [CompletionItem(name) for name in preset_names() if name.startswith(incomplete)]
    return presets or [CompletionItem(incomplete, type="file")]


config = click.option(
    "-c",
    "--config",
    default="auto",
    metavar="NAME|FILE",
    shell_complete=complete_presets,
    help="A preset (see `wavedenoise methods`) or a YAML file.  [default: auto]",
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a config key, dotted for nested ones. Repeatable.",
)
strength = click.option(
    "--strength", type=NOT_NEGATIVE, help="Above 1 smooths more, below 1 keeps more grain.  [default: 1]"
)
chroma_strength = click.option(
    "--chroma-strength",
    type=NOT_NEGATIVE,
    metavar="S",
    help="As --strength, for colour noise alone.  [default: the same as --strength]",
)
fix = click.option(
    "--fix",
    type=click.Choice(["hot-pixels", "rows", "columns"], case_sensitive=False),
    multiple=True,
    help="Also remove that defect, and stars or stripes that look like it. Repeatable.",
)
sigma = click.option(
    "--sigma",
    type=NOT_NEGATIVE,
    help="The noise is white and Gaussian, of this standard deviation in the file's units."
    "  [default: measured]",
)
sar = click.option(
    "--sar",
    type=click.Choice(["intensity", "amplitude", "db"], case_sensitive=False),
    help="The input is speckled, on this scale. Complex samples and known products need no flag.",
)
sar_or_matrix = click.option(
    "--sar",
    type=click.Choice(["intensity", "amplitude", "db", "covariance"], case_sensitive=False),
    help="The input is speckled, on this scale; or its bands or channels make a polarimetric matrix."
    " Complex samples and known products need no flag.",
)
calibrate = click.option(
    "--calibrate",
    type=click.Choice(["sigma0", "beta0", "gamma0"], case_sensitive=False),
    help="Turn a Sentinel-1 product's counts into this backscatter, less the thermal noise.",
)
keep_thermal_noise = click.option(
    "--keep-thermal-noise", is_flag=True, help="Calibrate, and subtract nothing."
)
output_scale = click.option(
    "--output-scale",
    type=click.Choice(["intensity", "amplitude", "db"], case_sensitive=False),
    help="The scale of a speckled output.  [default: the input's, or intensity if calibrated]",
)
bbox = click.option(
    "--bbox",
    type=_Numbers("W,S,E,N", float, "11.2,43.6,11.5,43.9"),
    help="Only this part, in degrees. A scene that misses it is skipped.",
)
window = click.option(
    "--window",
    type=_Numbers("X,Y,WIDTH,HEIGHT", int, "100,50,640,480"),
    help="Only this part, in pixels from the top left.",
)
looks = click.option("--looks", type=POSITIVE, help="The speckle's number of looks.  [default: measured]")
temporal = click.option(
    "--temporal",
    is_flag=True,
    help="The planes of a stack, or files on one grid, are dates or frames of one scene.",
)
volume = click.option(
    "--volume", is_flag=True, help="The planes of a stack, or numbered files, are slices of one volume."
)
joint_bands = click.option(
    "--joint-bands", is_flag=True, help="The bands or channels show one scene, and are filtered together."
)
dtype = click.option(
    "--dtype",
    type=click.Choice(OUTPUT_TYPES, case_sensitive=False),
    metavar="TYPE",
    help="Such as uint16 or float32. Values are kept, and must fit.  [default: the input's]",
)
output_format = click.option(
    "--format",
    type=_Format([*FORMATS, COG]),
    help="cog is a cloud-optimised GeoTIFF.  [default: the input's]",
)
quality = click.option(
    "--quality",
    type=click.IntRange(1, 100),
    metavar="N",
    help="Of a JPEG, WebP, AVIF, HEIC, JPEG XL or JPEG 2000 output.  [default: very high, or lossless]",
)
nodata = click.option(
    "--nodata",
    type=float,
    multiple=True,
    metavar="VALUE",
    help="This stored value marks invalid pixels, which are kept and do not spread. Repeatable.",
)
roi = click.option(
    "--roi",
    "regions",
    type=_Region(),
    multiple=True,
    help="Measure ENL in this window, in pixels from the top left. Repeatable.  [default: found]",
)
jobs = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Cores to use in all.  [default: those this process may use]",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace whatever is at an output's path, even if it is up to date."
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings, skipped files and failures.")
verbose = click.option("-v", "--verbose", is_flag=True, help="Say what was found and done in each file.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def treatment(function: Callable[..., None]) -> Callable[..., None]:
    """All the options that bear on an output's pixels."""
    method = config, overrides, strength, chroma_strength, fix
    around = calibrate, keep_thermal_noise, output_scale, bbox, window
    noise = sigma, sar_or_matrix, looks, nodata
    output = dtype, output_format, quality
    for option in reversed((*method, *noise, temporal, volume, joint_bands, *around, *output)):
        function = option(function)
    return function
