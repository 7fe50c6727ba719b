"""A finished run, as every report sees it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path

from wavedenoise.engine.record import NO_REFERENCE, UP_TO_DATE, FileRecord, Json
from wavedenoise.metrics.names import METRICS, STRUCTURE_LIMIT, Metrics
from wavedenoise.report.gates import Gate


@dataclass(frozen=True, slots=True)
class Summary:
    """Counts of files. `done`, `skipped` and `failed` add up to `files`."""

    files: int
    done: int
    skipped: int
    failed: int
    up_to_date: int
    """Among the skipped."""
    unmet: int
    over_smoothed: int
    unchanged: int
    doubted: int
    """These two are among the done and the up to date."""
    means: Metrics
    """Over the files that have a finite value."""


@dataclass(frozen=True)
class Report:
    """What became of a run. Every report file is written from one of these."""

    files: Sequence[FileRecord]
    """A record for everything that was found, in that order."""
    config: Json = field(default_factory=dict, repr=False)
    """The method, with every key filled in."""
    gates: Sequence[Gate] = ()
    seconds: float = 0.0
    interrupted: bool = False
    output: Path | None = None
    written: Sequence[Path] = ()
    """The report files that were written."""
    errors: Sequence[str] = ()
    """Why any other was not, or why nothing went to standard output."""

    @property
    def exit_status(self) -> int:
        """As the command's: 0 if all is well, 1 if anything failed, or else 3 if a requirement is not met."""
        if self.summary.failed or self.errors:
            return 1
        return 3 if self.summary.unmet or self.vacuous else 0

    @cached_property
    def summary(self) -> Summary:
        counts: Counter[str] = Counter()
        totals: defaultdict[str, float] = defaultdict(float)
        for record in self.files:
            counts.update(("files", record.status))
            counts["up_to_date"] += record.reason == UP_TO_DATE
            counts["unmet"] += bool(self.complaints(record))
            counts["over_smoothed"] += is_over_smoothed(record)
            counts.update(unchanged=record.unchanged, doubted=record.doubted)
            for name, value in record.metrics.items():
                if value is not None and math.isfinite(value):
                    counts[name] += 1
                    totals[name] += value
        tallies = (part.name for part in fields(Summary) if part.name != "means")
        means = {name: totals[name] / counts[name] if counts[name] else None for name in METRICS}
        return Summary(**{name: counts[name] for name in tallies}, means=means)

    def complaints(self, record: FileRecord) -> list[str]:
        """The gates that a file misses. A file with no output is not judged."""
        if not has_result(record):
            return []
        is_unmatched = NO_REFERENCE in record.warnings
        return [
            text for gate in self.gates if (text := gate.complaint(record.metrics, is_unmatched=is_unmatched))
        ]

    @property
    def vacuous(self) -> str | None:
        """Why the gates fail, if there was no file to judge."""
        summary = self.summary
        if self.gates and not (summary.failed or any(map(has_result, self.files))):
            return f"no file was denoised, so nothing meets {', '.join(map(str, self.gates))}"
        return None

    def violations(self) -> Iterator[str]:
        if self.vacuous:
            yield self.vacuous
        if self.summary.unmet:
            for record in self.files:
                yield from (f"{record.input}: {complaint}" for complaint in self.complaints(record))


def has_result(record: FileRecord) -> bool:
    """Tell whether a file has been denoised, by this run or an earlier one, as opposed to copied."""
    return record.status == "done" or (record.reason == UP_TO_DATE and bool(record.planes or record.metrics))


def mark_of(record: FileRecord) -> str | None:
    """Why a file that has a result should be looked at, if it should."""
    return "unchanged" if record.unchanged else "doubted" if record.doubted else None


def is_over_smoothed(record: FileRecord) -> bool:
    return (record.metrics.get("structure") or 0) > STRUCTURE_LIMIT
