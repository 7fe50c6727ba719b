"""Messages that name options, which the command spells as flags and the library as keywords."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, slots=True)
class Option:
    """An option by its keyword, with the value to suggest, if any."""

    name: str
    value: str | float | bool | None = None

    def as_flag(self) -> str:
        flag = f"--{self.name.replace('_', '-')}"
        return flag if self.value is None or self.value is True else f"{flag} {self._value}"

    def as_keyword(self) -> str:
        if self.value is None:
            return f"`{self.name}`"
        return f"{self.name}={self.value!r}" if isinstance(self.value, str) else f"{self.name}={self._value}"

    @property
    def _value(self) -> str:
        # The second format spells 1500 without an exponent.
        return f"{float(f'{self.value:.3g}'):.12g}" if isinstance(self.value, float) else str(self.value)


class Message(str):
    """Text with options in it, as in `Message("it looks speckled: give ", Option("sar", "db"))`.

    As a string it is what the command prints and reports store. It may be an error's argument.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        flat = tuple(each for part in parts for each in (part.parts if isinstance(part, Message) else [part]))
        message = super().__new__(cls, "".join(p.as_flag() if isinstance(p, Option) else p for p in flat))
        message.parts = flat
        return message

    def with_keywords(self) -> Self:
        """Spell the options as a caller of the library gives them. `Message(result)` spells flags again."""
        text = "".join(part.as_keyword() if isinstance(part, Option) else part for part in self.parts)
        message = str.__new__(type(self), text)
        message.parts = self.parts
        return message


class Hint(Message):
    """A message that suggests an option or tells what is usual, and reports no harm. `-q` hides it."""


def as_flags(error: Exception) -> str:
    """Return an error's text for the command, even if the library has spelled its options as keywords."""
    return Message(*error.args) if error.args and isinstance(error.args[0], Message) else str(error)
