"""Builds a validated method from a preset, a YAML file or a mapping, and from `--set` overrides."""

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from wavedenoise.config.document import MAX_DEPTH, Origins, key_name, read_file, read_value
from wavedenoise.config.preset_files import preset_names, preset_path
from wavedenoise.config.schema import Method, Recipe, merge
from wavedenoise.errors import ConfigError
from wavedenoise.shrinkage.classical.thresholds import THRESHOLDS
from wavedenoise.shrinkage.rules import RULES
from wavedenoise.shrinkage.settings import canonical

MAX_EXTENDS = 16

_RawConfig = tuple[dict[str, Any], Origins]
"""Values that have not been validated yet, and where each was written."""

_read_preset = cache(read_file)
_REGISTRIES: dict[str, Mapping[str, type[BaseModel]]] = {"shrinkage": RULES, "threshold": THRESHOLDS}


def load_method(
    config: str | os.PathLike[str] | Mapping[str, Any] | Method, overrides: Sequence[str] = ()
) -> Method:
    """Load a method. Each override is `KEY=VALUE`, with a dotted key for a nested one."""
    if isinstance(config, Method):
        if not overrides:
            return config
        config = config.model_dump(mode="json")
    if isinstance(config, Mapping):
        loaded = _extended(_normalised(config, "config", Path()), Path(), ())
    elif isinstance(config, str | os.PathLike):
        loaded = _load_file(os.fspath(config), Path(), (), "")
    else:
        raise ConfigError(f"a config is a preset's name, a path or a mapping, not {config!r}")
    values, origins = _overlaid(loaded, _read_overrides(overrides)) if overrides else loaded
    try:
        return Method.model_validate(values)
    except ValidationError as error:
        raise ConfigError(_explain(error, values, origins)) from None


def _load_file(name: str, folder: Path, chain: tuple[Path, ...], asked_at: str) -> _RawConfig:
    """Load a preset or a file, with those that it extends. `chain` holds the files that extend it."""
    preset = preset_path(name)
    path = preset or _path(name, folder)
    if not name.strip() or not os.path.lexists(path):
        nearest = difflib.get_close_matches(Path(name).stem.lower(), preset_names(), 1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise ConfigError(
            f"{asked_at}{name!r} is neither a preset nor a file: {hint}"
            f"The presets are {', '.join(preset_names())}"
        )
    if os.path.realpath(path) in map(os.path.realpath, chain):
        raise ConfigError(f"{asked_at}`extends` is circular: {' -> '.join(map(str, (*chain, path)))}")
    if len(chain) > MAX_EXTENDS:
        raise ConfigError(f"{asked_at}`extends` goes through more than {MAX_EXTENDS} files")
    label = f"preset {path.stem}" if preset else str(path)
    written, lines = _read_preset(path, label) if preset else read_file(path, label)
    values, origins = _normalised(written, label, path.parent)
    return _extended((values, origins | lines), path.parent, (*chain, path))


def _extended(config: _RawConfig, folder: Path, chain: tuple[Path, ...]) -> _RawConfig:
    """Lay a config over the one that its key `extends` names, if any."""
    values, origins = config
    base = values.pop("extends", None)
    if not isinstance(base, str | os.PathLike | None):
        raise ConfigError(f"{origins['extends',]}: `extends` takes the name of a preset or of a file")
    if not base:
        return config
    return _overlaid(_load_file(os.fspath(base), folder, chain, f"{origins['extends',]}: "), config)


def _overlaid(base: _RawConfig, top: _RawConfig) -> _RawConfig:
    return merge(base[0], top[0]) if base[0] else top[0], base[1] | top[1]


def _read_overrides(overrides: Iterable[str]) -> _RawConfig:
    """Gather the overrides into one config, so that no later one drops an earlier one as outdated."""
    values: dict[str, Any] = {}
    origins: Origins = {}
    for text in overrides:
        origin = f"--set {text}"
        dotted, equals, written = text.partition("=")
        key, *nested = map(key_name, dotted.split("."))
        if not equals or not all((key, *nested)) or len(nested) > MAX_DEPTH:
            raise ConfigError(f"{origin}: expected KEY=VALUE, such as levels=3 or shrinkage.theta=pi/8")
        if key == "extends":
            raise ConfigError(f"{origin}: choose the preset or file to start from with -c")
        value = read_value(written, origin)
        for name in reversed(nested):
            value = {name: value}
        new, new_origins = _normalised({key: value}, origin, Path())
        values |= merge({key: values[key]}, new) if key in values else new
        origins |= new_origins | {(): f"{origins.get((), '')} {origin}".lstrip()}
    return values, origins


def _normalised(given: Mapping[Any, Any], origin: str, folder: Path, at: tuple[str, ...] = ()) -> _RawConfig:
    """Normalise the keys of a mapping, give each this origin, and look for its models from `folder`."""
    if len(at) > MAX_DEPTH:
        raise ConfigError(f"{origin}: nested more than {MAX_DEPTH} deep")
    values, origins = {key_name(str(key)): value for key, value in given.items()}, {at: origin}
    for key, value in values.items():
        origins[*at, key] = origin
        if isinstance(value, Mapping):
            values[key], inner = _normalised(value, origin, folder, (*at, key))
            origins |= inner
        elif key in ("model", "refiner") and isinstance(value, str | os.PathLike):
            values[key] = _model(os.fspath(value), folder)
    return values, origins


def _model(name: str, folder: Path) -> str:
    """Return the path of a model file, or else the name of a shipped model."""
    path = _path(name, folder)
    is_word = name.replace("-", "").replace("_", "").isalnum()
    return name.lower() if is_word and not os.path.isfile(path) else str(path)  # noqa: PTH113


def _path(name: str, folder: Path) -> Path:
    # Unlike Path's, the functions of os.path do not raise for an unknown user or an overlong name.
    return folder / os.path.expanduser(name)  # noqa: PTH111


def _explain(error: ValidationError, values: dict[str, Any], origins: Origins) -> str:
    """Word a validation error for the user: the file, the line, the key and what to write instead."""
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
