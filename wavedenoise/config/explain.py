"""Words a validation error for the user: the file, the line, the key and what to write instead."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from wavedenoise.config.document import Origins
from wavedenoise.config.schema import Method, Recipe, merge
from wavedenoise.shrinkage.classical.thresholds import THRESHOLDS
from wavedenoise.shrinkage.rules import RULES
from wavedenoise.shrinkage.settings import canonical

_REGISTRIES: dict[str, Mapping[str, type[BaseModel]]] = {"shrinkage": RULES, "threshold": THRESHOLDS}


def explain(error: ValidationError, values: dict[str, Any], origins: Origins) -> str:
    # A misspelt key is the likely cause of whatever else is wrong.
    fault = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    keys = tuple(str(key) for key in fault["loc"])
    if fault["type"] == "extra_forbidden":
        return f"{_origin(keys, origins)}: {_unknown_key(keys, values)}"
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "needs a value"
    elif fault["type"] == "model_type":
        cause = f"takes nested `key: value` lines, not {fault['input']!r}"
    else:
        cause = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}"
    return ": ".join(filter(None, (_origin(keys, origins), ".".join(keys), cause)))


def _origin(keys: tuple[str, ...], origins: Origins) -> str:
    """Return where a key was written, or else where the nearest key above it was."""
    return next(origins[keys[:end]] for end in range(len(keys), -1, -1) if keys[:end] in origins)


def _unknown_key(keys: tuple[str, ...], values: dict[str, Any]) -> str:
    *parents, key = keys
    valid = _valid_keys(parents, values)
    homes = [
        section
        for section, registry in _REGISTRIES.items()
        if not parents and any(key in entry.model_fields for entry in registry.values())
    ]
    if homes:
        hint = f"it belongs under {' or '.join(homes)}, as {homes[0]}.{key}. "
    else:
        hint = "".join(f"did you mean {match!r}? " for match in difflib.get_close_matches(key, valid, 1, 0.5))
    return f"unknown key {'.'.join(keys)!r}: {hint}The keys here are {', '.join(valid)}"


def _valid_keys(parents: list[str], values: dict[str, Any]) -> list[str]:
    if not parents:
        return ["extends", *Method.model_fields]
    registry = _REGISTRIES.get(parents[-1])
    if registry is None:
        return list(Recipe.model_fields)
    recipe = merge(values, {})
    entry = (recipe["on_speckle"] if len(parents) > 1 else recipe).get(parents[-1], {})
    # Without a name the schema chose a default, so any entry's keys may have been meant.
    named = registry.get(canonical(str(entry.get("name"))))
    models = [named] if named else registry.values()
    return list(dict.fromkeys(key for model in models for key in model.model_fields))
