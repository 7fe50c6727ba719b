"""Show errors and warnings to a caller of the library, with options spelled as keywords."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from wavedenoise.errors import WavedenoiseError, WavedenoiseWarning
from wavedenoise.messages import Message, Option

_FOR_ARRAYS: dict[str | Option, str] = {Option("dtype", "float32"): "an array of floats"}


def warn(texts: Iterable[str]) -> None:
    """Issue each warning about an array once, pointing at whoever called our caller."""
    for text in dict.fromkeys(texts):
        message = Message("array: ", *(_FOR_ARRAYS.get(part, part) for part in Message(text).parts))
        warnings.warn(str(message.with_keywords()), WavedenoiseWarning, stacklevel=3)


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    try:
        yield
    except WavedenoiseError as error:
        error.args = tuple(each.with_keywords() if isinstance(each, Message) else each for each in error.args)
        raise
