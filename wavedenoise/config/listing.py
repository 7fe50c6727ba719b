"""Prints the list of presets, and a method as commented YAML."""

import math
from collections.abc import Iterator

import yaml
from pydantic import BaseModel

from wavedenoise.config.loader import load_method
from wavedenoise.config.preset_files import preset_names, preset_path, preset_summary
from wavedenoise.shrinkage.settings import Named

_FIRST = ("auto", "fast")
_COMMENT_COLUMN = 30


def preset_table() -> str:
    names = [*_FIRST, *(name for name in preset_names() if name not in _FIRST)]
    width = max(map(len, names))
    rows = [f"{name:{width}}  {preset_summary(name)}" for name in names]
    return "\n".join([*rows, "", "Choose one with `-c NAME`. `wavedenoise methods NAME` prints it as YAML."])


def commented_yaml(config: str) -> str:
    """Write out every key that applies to a preset or file. Loading the text gives the same method."""
    preset = preset_path(config)
    title = [f"# {preset_summary(preset.stem)}"] if preset else []
    return "\n".join([*title, *_lines(load_method(config), indent="")])


def _lines(settings: BaseModel, indent: str) -> Iterator[str]:
    for key, definition in type(settings).model_fields.items():
        value = getattr(settings, key)
        # None is `auto` where a rule or threshold was given it, and "does not apply" anywhere else.
        if value is None and not (isinstance(settings, Named) and key in settings.model_fields_set):
            continue
        text = f"{indent}{key}:" if isinstance(value, BaseModel) else f"{indent}{key}: {_scalar(value)}"
        yield f"{text:{_COMMENT_COLUMN}}  # {definition.description}" if definition.description else text
        if isinstance(value, BaseModel):
            yield from _lines(value, indent + "  ")


def _scalar(value: object) -> str:
    if value is None:
        return "auto"
    if isinstance(value, float):
        return next((f"pi/{n}" for n in range(2, 33) if value == math.pi / n), repr(value).removesuffix(".0"))
    return yaml.safe_dump(value, allow_unicode=True, width=math.inf).removesuffix("...\n").strip()
