"""A finished run, as every report sees it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

from wavedenoise.batch.record import UP_TO_DATE, FileRecord, Json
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
class Run:
    records: Iterable[FileRecord]
    """Read afresh on each pass, and never held all at once."""
    config: Json
    gates: Sequence[Gate] = ()
    seconds: float = 0.0
    interrupted: bool = False

    @cached_property
    def summary(self) -> Summary:
        counts: Counter[str] = Counter()
        totals: defaultdict[str, float] = defaultdict(float)
        for record in self.records:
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
        return [complaint for gate in self.gates if (complaint := gate.complaint(record.metrics))]

    @property
    def vacuous(self) -> str | None:
        """Gates do not pass for want of anything to judge."""
        summary = self.summary
        if self.gates and not (summary.done or summary.up_to_date or summary.failed):
            return f"no file was denoised, so nothing meets {', '.join(map(str, self.gates))}"
        return None

    def violations(self) -> Iterator[str]:
        if self.vacuous:
            yield self.vacuous
        if self.summary.unmet:
            for record in self.records:
                yield from (f"{record.input}: {complaint}" for complaint in self.complaints(record))


def has_result(record: FileRecord) -> bool:
    return record.status == "done" or record.reason == UP_TO_DATE


def mark_of(record: FileRecord) -> str | None:
    """Why a file that has a result should be looked at, if it should."""
    return "unchanged" if record.unchanged else "doubted" if record.doubted else None


def is_over_smoothed(record: FileRecord) -> bool:
    return (record.metrics.get("structure") or 0) > STRUCTURE_LIMIT
