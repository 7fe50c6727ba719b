"""The errors that a user is meant to read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


class WavedenoiseError(Exception):
    """A fault in what was asked or given, as opposed to a bug."""


class ConfigError(WavedenoiseError, ValueError):
    """A method, model or option that cannot be used. The command exits with status 2."""


class InputError(WavedenoiseError, ValueError):
    """An image that cannot be read, denoised or written. That file fails and the others go on."""


class PassedOverError(WavedenoiseError):
    """A sound file that gives no output. It is skipped if it was found in a folder, and fails if named."""


class UnwantedError(PassedOverError):
    """A file of which no output is wanted: a product's mask, or a scene that a box misses. It is skipped."""


class WavedenoiseWarning(UserWarning):
    """A result to look at: it was left unchanged, its noise is in doubt, or it needs an option."""


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Raise ConfigError unless the value is None or one of the choices."""
    if value not in (None, *choices):
        raise ConfigError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


@contextmanager
def errors_named_after(what: str | Path) -> Iterator[None]:
    """Put a name before the errors of a file that has no record, such as a reference."""
    try:
        yield
    except (InputError, PassedOverError) as error:
        raise InputError(f"{what}: {error}") from error
