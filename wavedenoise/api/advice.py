"""Says in keywords what the command says in options."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from wavedenoise.errors import WavedenoiseError, WavedenoiseWarning

_OPTION = re.compile(
    r"--([a-z]+(?:-[a-z]+)?)(?: (\d[\d.e+-]*\d|\d|intensity|amplitude|db|hot-pixels|rows|columns)\b)?"
)


def warn(advice: Iterable[str]) -> None:
    """The warnings point at whoever called the caller."""
    for text in dict.fromkeys(advice):
        warnings.warn(f"array: {_in_keywords(text)}", WavedenoiseWarning, stacklevel=3)


@contextmanager
def naming_keywords() -> Iterator[None]:
    try:
        yield
    except WavedenoiseError as error:
        if _OPTION.search(str(error)):
            error.add_note("In Python an option is a keyword: --sar db is sar='db'.")
        raise


def _in_keywords(text: str) -> str:
    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if value is None:
            return f"`{name}`"
        return f"{name}={value!r}" if value[0].isalpha() else f"{name}={value}"

    return _OPTION.sub(keyword, text.replace("--dtype float32", "an array of floats"))
