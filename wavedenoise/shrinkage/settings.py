"""The base of rules, thresholds and methods as config entries: keys are strict, and spelling is forgiving."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_MULTIPLE_OF_PI = re.compile(r"(?:(\d*\.?\d+)[*×]?)?(?:pi|π)(?:/(\d*\.?\d+))?")


class ConfigEntry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Named(ConfigEntry):
    """An entry of a registry, written as its name alone or as a mapping with `name`."""

    name: str = Field(description="Which one")


Registered = TypeVar("Registered", bound=Named)


def canonical(name: str) -> str:
    """Normalise a name, so that `Level_Detection` and `level-detection` are the same."""
    return re.sub(r"[_\s]+", "-", name.strip().lower())


def choose(value: object, choices: Iterable[str], kind: str) -> str:
    """Return the choice that `value` spells, or raise a ValueError that offers the nearest."""
    names = list(choices)
    name = canonical(str(value))
    if name in names:
        return name
    nearest = "".join(f"did you mean {match!r}? " for match in difflib.get_close_matches(name, names, 1))
    raise ValueError(f"{value!r} is not a {kind}: {nearest}The choices are {', '.join(names)}")


def lower_keys(values: Mapping[Any, Any]) -> dict[str, Any]:
    return {canonical(str(key)).replace("-", "_"): value for key, value in values.items()}


def look_up(values: Mapping[str, Any], registry: Mapping[str, type[Registered]], kind: str) -> Registered:
    if "name" not in values:
        raise ValueError(f"a {kind} needs a `name`: one of {', '.join(registry)}")
    name = choose(values["name"], registry, kind)
    return registry[name].model_validate({**values, "name": name})


def read_number(value: Any) -> Any:
    """Parse a number as people write it, `1e-3` and `π/6` included. None and `auto` both give None."""
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    if not isinstance(value, str):
        return value
    text = value.replace(" ", "").lower()
    if text == "auto":
        return None
    try:
        if match := _MULTIPLE_OF_PI.fullmatch(text):
            return float(match[1] or 1) * math.pi / float(match[2] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{value!r} is not a number such as 2.5, 1e-3 or pi/6") from None


Number = Annotated[float, BeforeValidator(read_number)]
NumberOrAuto = Annotated[float | None, BeforeValidator(read_number)]
CountOrAuto = Annotated[int | None, BeforeValidator(read_number)]
