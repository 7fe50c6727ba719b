"""Gates: the limits on metrics that `--require` sets."""

import difflib
import math
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass

from wavedenoise.engine.record import NO_REFERENCE
from wavedenoise.errors import ConfigError
from wavedenoise.metrics.names import METRICS

_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_FORM = re.compile(r"\s*([\w-]+)\s*(>=|<=|>|<)\s*(\S+)\s*")
_SIGNS = str.maketrans({"≥": ">=", "≤": "<=", "−": "-"})


@dataclass(frozen=True, slots=True)
class Gate:
    metric: str
    comparison: str
    limit: float

    def __str__(self) -> str:
        return f"{self.metric}{self.comparison}{self.limit:.15g}"

    def complaint(self, metrics: Mapping[str, float | None], *, is_unmatched: bool = False) -> str | None:
        """Say why the metrics do not pass, if they do not. `is_unmatched`: no reference fits the file."""
        value, passes = metrics.get(self.metric), _COMPARISONS[self.comparison]
        required = f"required {self.comparison} {self.limit:.15g}"
        if value is None:
            needs = METRICS[self.metric].needs
            why = NO_REFERENCE if is_unmatched and "--reference" in needs else f"it needs {needs}"
            return f"{self.metric} could not be computed ({why}), {required}"
        if passes(value, self.limit):
            return None
        # The full value is given where rounding would read "30.00, required >= 30".
        shown = METRICS[self.metric].text(value)
        return f"{self.metric} is {repr(value) if passes(float(shown), self.limit) else shown}, {required}"


def parse_gate(text: str) -> Gate:
    """Parse a requirement such as "psnr>=30"."""
    match = _FORM.fullmatch(text.translate(_SIGNS))
    if not match:
        raise ConfigError(
            f"--require {text!r}: expected a metric, one of >= <= > <, and a number, in quotes: 'psnr>=30'"
        )
    metric = match[1].lower().replace("-", "_")
    if metric not in METRICS:
        hint = "".join(f"did you mean {name!r}? " for name in difflib.get_close_matches(metric, METRICS, 1))
        raise ConfigError(
            f"--require {text!r}: {match[1]!r} is not a metric: {hint}The metrics are {', '.join(METRICS)}"
        )
    try:
        limit = float(match[3])
    except ValueError:
        limit = math.nan
    if not math.isfinite(limit):
        raise ConfigError(f"--require {text!r}: {match[3]!r} is not a number")
    return Gate(metric, match[2], limit)
