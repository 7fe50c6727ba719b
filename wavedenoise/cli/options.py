"""Options that several commands take."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.url import Url
from wavedenoise.io.registry import COG, FORMATS, OUTPUT_TYPES
from wavedenoise.io.registry import output_format as format_name

_SCALES = "intensity", "amplitude", "db"


class _Positive(click.types.FloatParamType):
    """Unlike `click.FloatRange`, this refuses NaN."""

    name = "number"

    def __init__(self, *, or_zero: bool = False) -> None:
        self._or_zero = or_zero

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not math.isfinite(number) or number < 0 or (number == 0 and not self._or_zero):
            self.fail(f"{value} is not a number {'from 0 up' if self._or_zero else 'above 0'}.", param, ctx)
        return number


class _FormatChoice(click.Choice[str]):
    """A format's name, or one of its suffixes, such as tif or jpg."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return format_name(value)
        except ConfigError:
            return super().convert(value, param, ctx)


class PathOrUrl(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if Url.parse(value) else super().convert(value, param, ctx)


INPUT = PathOrUrl(exists=True, readable=False, allow_dash=True)
POSITIVE = _Positive()
NOT_NEGATIVE = _Positive(or_zero=True)


def size_in_bytes(text: str) -> int:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?) ?([KMGT])(?:I?B)?", text.upper())
    if match is None or not float(match[1]):
        raise click.BadParameter(f"{text!r} is not a size such as 500M or 4G.")
    return math.ceil(float(match[1]) * 1024.0 ** " KMGT".index(match[2]))


def _four_numbers(kind: type, example: str) -> Callable[[str], tuple[Any, ...]]:
    def convert(text: str) -> tuple[Any, ...]:
        try:
            first, second, third, fourth = map(kind, text.split(","))
        except ValueError:
            raise click.BadParameter(f"{text!r} is not four numbers such as {example}.") from None
        return first, second, third, fourth

    return convert


def complete_presets(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
    """Offer the presets whose names start with what was typed, or else file names."""
    from wavedenoise.config.preset_files import preset_names

    presets = [CompletionItem(name) for name in preset_names() if name.startswith(incomplete)]
    return presets or [CompletionItem(incomplete, type="file")]


_choice = partial(click.Choice, case_sensitive=False)
_flag = partial(click.option, is_flag=True)
_box_option = partial(click.option, type=_four_numbers(int, "100,50,64,64"), metavar="X,Y,WIDTH,HEIGHT")
config_option = partial(click.option, "-c", "--config", metavar="NAME|FILE", shell_complete=complete_presets)

file = click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
config = config_option(
    default="auto", help="The method: a preset (see `wavedenoise methods`) or a YAML file.  [default: auto]"
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change one of the settings that `wavedenoise methods NAME` prints. Repeatable.",
)
strength = click.option(
    "--strength", type=NOT_NEGATIVE, help="1.3 smooths more, and 0.7 keeps more grain.  [default: 1]"
)
chroma_strength = click.option(
    "--chroma-strength", type=NOT_NEGATIVE, help="The strength for colour blotches.  [default: as --strength]"
)
fix = click.option(
    "--fix",
    type=_choice(["hot-pixels", "rows", "columns"]),
    multiple=True,
    help="Also remove stuck pixels or stripes. Stars or lines that look like them go too. Repeatable.",
)
sigma = click.option(
    "--sigma",
    type=NOT_NEGATIVE,
    help="The noise level, as a standard deviation in pixel values. In an 8-bit image, 5 is light and 25 is"
    " heavy. The noise is then taken to be white and Gaussian.  [default: measured]",
)
_SAR_HELP = "The input is a radar image on this scale. Complex samples and known products need no flag."
sar = click.option("--sar", type=_choice(_SCALES), help=_SAR_HELP)
sar_or_matrix = click.option(
    "--sar",
    type=_choice([*_SCALES, "covariance"]),
    help=f"{_SAR_HELP} With covariance, its bands or channels make a polarimetric matrix.",
)
calibrate = click.option(
    "--calibrate",
    type=_choice(["sigma0", "beta0", "gamma0"]),
    help="Convert a Sentinel-1 product to this backscatter, and subtract its thermal noise.",
)
keep_thermal_noise = _flag("--keep-thermal-noise", help="With --calibrate, do not subtract thermal noise.")
output_scale = click.option(
    "--output-scale",
    type=_choice(_SCALES),
    help="The scale of a radar output.  [default: the input's, or intensity if calibrated]",
)
bbox = click.option(
    "--bbox",
    type=_four_numbers(float, "11.2,43.6,11.5,43.9"),
    metavar="W,S,E,N",
    help="Write only this part, in degrees of longitude and latitude. A scene that misses it is skipped.",
)
window = _box_option("--window", help="Write only this part, in pixels from the top left.")
looks = click.option("--looks", type=POSITIVE, help="A radar image's number of looks.  [default: measured]")
temporal = _flag("--temporal", help="Denoise a stack, or several files, as frames or dates of one scene.")
volume = _flag("--volume", help="Denoise a stack, or numbered files, as slices of one volume.")
joint_bands = _flag("--joint-bands", help="Denoise the bands or channels of one scene together.")
dtype = click.option(
    "--dtype",
    type=_choice(OUTPUT_TYPES),
    metavar="TYPE",
    help="The sample type, such as uint16 or float32. Values are not rescaled.  [default: the input's]",
)
output_format = click.option(
    "--format",
    type=_FormatChoice([*FORMATS, COG]),
    help="The output's file format. cog is a cloud-optimised GeoTIFF.  [default: the input's]",
)
quality = click.option(
    "--quality",
    type=click.IntRange(1, 100),
    metavar="N",
    help="The quality of JPEG, WebP, AVIF, HEIC, JPEG XL or JPEG 2000.  [default: very high, or lossless]",
)
nodata = click.option(
    "--nodata",
    type=float,
    multiple=True,
    metavar="VALUE",
    help="Pixels of this value are missing data: they are kept, and do not affect others. Repeatable.",
)
reference = click.option(
    "--reference",
    type=click.Path(exists=True, path_type=Path),
    metavar="FILE|DIR",
    help="A clean image to score against (PSNR and SSIM), or a folder of them, named like the inputs.",
)
roi = _box_option(
    "--roi", multiple=True, help="A flat area to measure smoothness (ENL) in. Repeatable.  [default: found]"
)
jobs = click.option(
    "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="How many cores to use.  [default: all]"
)
overwrite = _flag("--overwrite", help="Replace whatever is at an output's path, even if it is up to date.")
quiet = _flag("-q", "--quiet", help="Print only warnings, skipped files and failures.")
verbose = _flag("-v", "--verbose", help="Print the noise and the method of each file, and every warning.")
as_json = _flag("--json", "as_json", help="Print JSON instead of text.")


def treatment(function: Callable[..., None]) -> Callable[..., None]:
    """Add to a command all the options that change an output's pixels."""
    method = config, overrides, strength, chroma_strength, fix
    around = calibrate, keep_thermal_noise, output_scale, bbox, window
    noise = sigma, sar_or_matrix, looks, nodata
    output = dtype, output_format, quality
    for option in reversed((*method, *noise, temporal, volume, joint_bands, *around, *output)):
        function = option(function)
    return function
