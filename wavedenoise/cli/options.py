"""Options that several commands take."""

import math
from typing import Any

import click
from click.shell_completion import CompletionItem

from wavedenoise.window import Window


class _Positive(click.ParamType):
    name = "number"

    def __init__(self, *, or_zero: bool = False) -> None:
        self._or_zero = or_zero

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = click.FLOAT.convert(value, param, ctx)
        if not math.isfinite(number) or number < 0 or (number == 0 and not self._or_zero):
            self.fail(f"{value} is not a number {'from 0 up' if self._or_zero else 'above 0'}.", param, ctx)
        return number


class _Region(click.ParamType):
    name = "X,Y,WIDTH,HEIGHT"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Window:
        try:
            left, top, width, height = (int(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not four whole numbers such as 100,50,64,64.", param, ctx)
        if min(left, top) < 0 or min(width, height) < 2:
            self.fail(f"{value!r} must start inside the image and be 2×2 pixels or more.", param, ctx)
        return Window(top, left, top + height, left + width)


POSITIVE = _Positive()
NOT_NEGATIVE = _Positive(or_zero=True)


def complete_presets(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
    """The presets that start so, or else file names."""
    from wavedenoise.config.presets import preset_names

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
sigma = click.option(
    "--sigma",
    type=NOT_NEGATIVE,
    help="The noise is white and Gaussian, of this deviation in the file's units.  [default: measured]",
)
sar = click.option(
    "--sar",
    type=click.Choice(["intensity", "amplitude", "db"], case_sensitive=False),
    help="The input is speckled, on this scale. Complex samples and known products need no flag.",
)
looks = click.option("--looks", type=POSITIVE, help="The speckle's number of looks.  [default: measured]")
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
quiet = click.option("-q", "--quiet", is_flag=True, help="Print nothing when all goes well.")
verbose = click.option("-v", "--verbose", is_flag=True, help="Say what was found and done in each file.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
