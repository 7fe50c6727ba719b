"""Finds the clean image that an input is measured against."""

from collections import defaultdict
from pathlib import Path

from wavedenoise.batch.discovery import find_inputs
from wavedenoise.errors import ConfigError
from wavedenoise.files.location import Input
from wavedenoise.messages import Message, Option


class References:
    """One file for every input, or a folder whose files are matched by relative path and stem."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise ConfigError(Message(Option("reference", str(path)), " does not exist"))
        self._only = None if path.is_dir() else Input.at(path)
        self._by_stem: dict[str, list[Input]] = defaultdict(list)
        if self._only is None:
            for found in find_inputs([path]):
                if isinstance(found, Input):
                    self._by_stem[_stem(found)].append(found)
            if not self._by_stem:
                raise ConfigError(Message(Option("reference", str(path)), " holds no images"))

    def match(self, noisy: Input) -> Input | None:
        candidates = [self._only] if self._only else self._by_stem.get(_stem(noisy), [])
        if len(candidates) > 1:
            namesakes = [clean for clean in candidates if clean.mirrored == noisy.mirrored]
            if len(namesakes) != 1:
                names = " and ".join(clean.name for clean in candidates)
                raise ConfigError(f"{noisy.name} has more than one reference: {names}")
            return namesakes[0]
        return next(iter(candidates), None)


def _stem(found: Input) -> str:
    return str(found.mirrored.with_suffix(""))
