"""Groups a command's help into sections, and suggests the right command after a common mistake."""

import glob
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from wavedenoise.io.bytes.url import Url
from wavedenoise.io.registry import format_of_suffix

_WILDCARD = re.compile(r"([*?]|\[[^]]+\])")
_SOME_FOLDER = "denoised/"


class Command(click.Command):
    def __init__(self, *arguments: Any, sections: Mapping[str, str] | None = None, **options: Any) -> None:
        """`sections` maps each title to the long names of its options. Any other options come last."""
        super().__init__(*arguments, **options)
        self._sections = sections or {}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (param for param in self.get_params(ctx) if isinstance(param, click.Option))
        rows = {max(option.opts, key=len): row for option in options if (row := option.get_help_record(ctx))}
        sections = {
            title: [rows.pop(name) for name in names.split()] for title, names in self._sections.items()
        }
        sections["Messages" if sections else "Options"] = list(rows.values())
        width = max(len(term) for section in sections.values() for term, _ in section)
        for title, section in sections.items():
            with formatter.section(title):
                formatter.write_dl([(term.ljust(min(width, 28)), text) for term, text in section], col_max=28)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        typed = list(args)
        try:
            return super().parse_args(ctx, args)
        except click.BadParameter as error:
            if (meant := self._meant(ctx, typed)) is None:
                raise
            message = f"{meant[0]} Did you mean this?\n  {ctx.command_path} {meant[1]}"
            raise click.UsageError(message, ctx) from error

    def _meant(self, ctx: click.Context, typed: Sequence[str]) -> tuple[str, str] | None:
        """Look for a missing -o or a quoted pattern. Return what is wrong, and the corrected arguments."""
        values, _, _ = self.make_parser(ctx).parse_args(list(typed))
        inputs = next((value for value in values.values() if isinstance(value, tuple)), ())
        words = [
            _unquoted(word) if word in inputs and _is_pattern(word) else shlex.quote(word) for word in typed
        ]
        faults = ["The shell does not expand a pattern in quotes."] * any(map(_is_pattern, inputs))
        needs_output = any(param.name == "output" and param.required for param in self.params)
        if inputs and needs_output and not isinstance(values.get("output"), str):
            faults.append("Say where the results should go with -o.")
            place, output = len(words), _SOME_FOLDER
            if len(inputs) > 1 and _is_free(inputs[-1]):
                place = len(typed) - 1 - typed[::-1].index(inputs[-1])
                is_one_file = len(inputs) == 2 and Path(inputs[0]).is_file()
                output = words[place] if is_one_file or not format_of_suffix(Path(inputs[-1])) else output
                del words[place]
            words.insert(min(place, words.index("--")) if "--" in words else place, f"-o {output}")
        return (" ".join(faults), " ".join(words)) if faults else None


def _is_free(name: str) -> bool:
    """Tell whether a path holds none of the user's images, so that it is safe to suggest as the output."""
    path = Path(name)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir may raise)
        return any(path.glob(".wavedenoise-*")) or not any(path.glob("*"))
    return name != "-" and not Url.parse(name) and not os.path.lexists(name) and not _WILDCARD.search(name)


def _is_pattern(name: str) -> bool:
    """Tell whether a name is no file, but matches some as a wildcard pattern."""
    matches = glob.iglob(os.path.expanduser(name), recursive=True)  # noqa: PTH111, PTH207
    return not os.path.lexists(name) and any(matches)


def _unquoted(pattern: str) -> str:
    """Quote a pattern for the shell, except for its wildcards and a leading `~/`."""
    if "**" in pattern:  # Most shells take it for one level, whereas a folder is searched to any depth.
        pattern = pattern.partition("**")[0].rpartition("/")[0] or "."
    home = "~/" * pattern.startswith("~/")
    parts = _WILDCARD.split(pattern.removeprefix(home))
    return home + "".join(
        part if index % 2 or not part else shlex.quote(part) for index, part in enumerate(parts)
    )
