"""From a preset, a YAML file or a mapping, and `--set` overrides, to a validated method."""

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wavedenoise.config.document import MAX_DEPTH, Entry, key_name, read_file, read_value
from wavedenoise.config.explain import Origins, explain
from wavedenoise.config.preset_files import preset_names, preset_path
from wavedenoise.config.schema import Method, merge
from wavedenoise.errors import ConfigError

MAX_EXTENDS = 16


@dataclass(frozen=True, slots=True)
class _Layer:
    """One file, mapping or override."""

    values: dict[str, Any] = field(default_factory=dict)
    origins: Origins = field(default_factory=dict)


def load_method(
    config: str | os.PathLike[str] | Mapping[str, Any] | Method, overrides: Sequence[str] = ()
) -> Method:
    """Each override is `KEY=VALUE`, with a dotted key for a nested one."""
    if isinstance(config, Method):
        if not overrides:
            return config
        config = config.model_dump(mode="json")
    if isinstance(config, Mapping):
        layers = _layers(_entries(config, depth=0), "config", Path(), ())
    elif isinstance(config, str | os.PathLike):
        layers = _file_layers(os.fspath(config), Path(), (), "")
    else:
        raise ConfigError(f"a config is a preset's name, a path or a mapping, not {config!r}")
    if overrides:
        layers.append(_override_layer(overrides))
    values: dict[str, Any] = {}
    origins: Origins = {}
    for layer in layers:
        values = merge(values, layer.values) if values else layer.values
        origins |= layer.origins
    try:
        return Method.model_validate(values)
    except ValidationError as error:
        raise ConfigError(explain(error, values, origins)) from None


def _file_layers(name: str, folder: Path, chain: tuple[Path, ...], asked_at: str) -> list[_Layer]:
    """A file's layer, after those that it extends. `chain` holds the files that extend it."""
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
    entries = dict(_read_preset(path, label)) if preset else read_file(path, label)
    return _layers(entries, label, path.parent, (*chain, path))


_read_preset = cache(read_file)


def _layers(entries: dict[str, Entry], label: str, folder: Path, chain: tuple[Path, ...]) -> list[_Layer]:
    base = entries.pop("extends", Entry(None, label))
    if not isinstance(base.value, str | os.PathLike | None):
        raise ConfigError(f"{base.origin}: `extends` takes the name of a preset or of a file")
    bases = _file_layers(os.fspath(base.value), folder, chain, f"{base.origin}: ") if base.value else []
    origins: Origins = {(): label}
    return [*bases, _Layer(_plain(entries, folder, origins, ()), origins)]


def _override_layer(overrides: Iterable[str]) -> _Layer:
    """One layer for all, so that no override is dropped as outdated by a later one."""
    layer = _Layer()
    for text in overrides:
        origin = f"--set {text}"
        dotted, equals, value = text.partition("=")
        key, *nested = map(key_name, dotted.split("."))
        if not equals or not all((key, *nested)) or len(nested) > MAX_DEPTH:
            raise ConfigError(f"{origin}: expected KEY=VALUE, such as levels=3 or shrinkage.theta=pi/8")
        if key == "extends":
            raise ConfigError(f"{origin}: choose the preset or file to start from with -c")
        entry = read_value(value, origin)
        for name in reversed(nested):
            entry = Entry({name: entry}, origin)
        values = _plain({key: entry}, Path(), layer.origins, ())
        layer.values.update(merge({key: layer.values[key]}, values) if key in layer.values else values)
        layer.origins[()] = f"{layer.origins.get((), '')} {origin}".lstrip()
    return layer


def _entries(values: Mapping[Any, Any], depth: int) -> dict[str, Entry]:
    if depth > MAX_DEPTH:
        raise ConfigError(f"config: nested more than {MAX_DEPTH} deep")
    return {
        key_name(str(key)): Entry(
            _entries(value, depth + 1) if isinstance(value, Mapping) else value, "config"
        )
        for key, value in values.items()
    }


def _plain(entries: dict[str, Entry], folder: Path, origins: Origins, at: tuple[str, ...]) -> dict[str, Any]:
    """The bare values, with models found from `folder`. Notes in `origins` where each was written."""
    values: dict[str, Any] = {}
    for key, entry in entries.items():
        origins[*at, key] = entry.origin
        if isinstance(entry.value, dict):
            values[key] = _plain(entry.value, folder, origins, (*at, key))
        elif key in ("model", "refiner") and isinstance(entry.value, str | os.PathLike):
            values[key] = _model(os.fspath(entry.value), folder)
        else:
            values[key] = entry.value
    return values


def _model(name: str, folder: Path) -> str:
    """A path, or else the name of a shipped model."""
    path = _path(name, folder)
    is_word = name.replace("-", "").replace("_", "").isalnum()
    return name.lower() if is_word and not os.path.isfile(path) else str(path)  # noqa: PTH113


def _path(name: str, folder: Path) -> Path:
    # Unlike Path's, the functions of os.path do not raise for an unknown user or an overlong name.
    return folder / os.path.expanduser(name)  # noqa: PTH111
