"""A finished run. Its files are counted here, once, for the command's summary and for every report."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from wavedenoise.engine.record import NO_REFERENCE, NOT_REACHED, UP_TO_DATE, WOULD_BE_DONE, FileRecord, Json
from wavedenoise.metrics.names import METRICS, STRUCTURE_LIMIT, Metrics
from wavedenoise.report.gates import Gate
from wavedenoise.report.wording import count

_OUTCOMES = ("done", "would be done", "up to date", "copied", "skipped", "failed", "not reached")


@dataclass(frozen=True, slots=True)
class Summary:
    """Counts of files. `done`, `skipped` and `failed` add up to `files`, and so do the `outcomes`."""

    files: int
    done: int
    skipped: int
    """Includes the files that were up to date or were copied."""
    failed: int
    """Includes the files that an interrupted run did not reach."""
    up_to_date: int
    outcomes: dict[str, int]
    """The counts that the command prints, such as {"done": 15, "copied": 2}."""
    results: int
    """The files that this run or an earlier one denoised. The next four counts are among them."""
    unmet: int
    over_smoothed: int
    unchanged: int
    doubted: int
    means: Metrics
    """The mean of each metric, over the files that have a finite value of it."""

    def __str__(self) -> str:
        outcomes = ", ".join(f"{number} {outcome}" for outcome, number in self.outcomes.items())
        return f"{count(self.files, 'file')}: {outcomes or 'nothing to do'}"


@dataclass(frozen=True)
class Report:
    """The result of a run. Every report file is written from one of these.

    `violations()` yields a line for each requirement that a file does not meet.

    Attributes
    ----------
    files : sequence of FileRecord
        A record for each file, in the order in which they were found.
    exit_status : int
        The command's: 1 if anything failed, else 3 if a requirement is not met, else 0.
    summary : Summary
        The counts `files`, `done`, `skipped`, `up_to_date`, `failed`, `unmet`, `unchanged` and `doubted`, and
        the `means` of the metrics.
    written : sequence of Path
        The report files that were written.
    errors : sequence of str
        Why a report file was not written, or why no image went to standard output.
    config : dict
        The method, with every key filled in.
    gates, output, dtype
        The requirements, the output's path and the sample type that were asked for.
    seconds : float
    interrupted : bool
    """

    files: Sequence[FileRecord]
    config: Json = field(default_factory=dict, repr=False)
    gates: Sequence[Gate] = ()
    seconds: float = 0.0
    interrupted: bool = False
    output: Path | None = None
    written: Sequence[Path] = ()
    errors: Sequence[str] = ()
    dtype: str | None = None

    @property
    def exit_status(self) -> int:
        """The command's exit status: 1 if anything failed, else 3 if a requirement is not met, else 0."""
        if self.summary.failed or self.errors:
            return 1
        return 3 if self.summary.unmet or self.nothing_to_judge else 0

    @cached_property
    def summary(self) -> Summary:
        counts: Counter[str] = Counter()
        totals: defaultdict[str, float] = defaultdict(float)
        for record in self.files:
            counts.update(self.labels(record), files=1, results=has_result(record))
            for name, value in record.metrics.items():
                if value is not None and math.isfinite(value):
                    counts[name] += 1
                    totals[name] += value
        failed = counts["failed"] + counts["not reached"]
        return Summary(
            **{name: counts[name] for name in ("files", "done", "results", "unmet", "unchanged", "doubted")},
            skipped=counts["files"] - counts["done"] - failed,
            failed=failed,
            up_to_date=counts["up to date"],
            over_smoothed=counts["over-smoothed"],
            outcomes={outcome: counts[outcome] for outcome in _OUTCOMES if counts[outcome]},
            means={name: totals[name] / counts[name] if counts[name] else None for name in METRICS},
        )

    def labels(self, record: FileRecord) -> list[str]:
        """List what a file is counted under: its one outcome, then any reasons to look at it."""
        reasons = {
            "unmet": self.complaints(record),
            "over-smoothed": (record.metrics.get("structure") or 0) > STRUCTURE_LIMIT,
            "doubted": record.doubted,
            "unchanged": record.unchanged,
        }
        return [outcome_of(record), *(label for label, applies in reasons.items() if applies)]

    def complaints(self, record: FileRecord) -> list[str]:
        """Describe each requirement that a file does not meet. A file with no result is not judged."""
        is_unmatched = NO_REFERENCE in record.warnings
        found = (gate.complaint(record.metrics, is_unmatched=is_unmatched) for gate in self.gates)
        return list(filter(None, found)) if has_result(record) else []

    @property
    def nothing_to_judge(self) -> str | None:
        """The message for a run that has requirements, but no file to hold to them."""
        if self.gates and not (self.summary.failed or self.summary.results):
            return f"no file was denoised, so nothing meets {', '.join(map(str, self.gates))}"
        return None

    def violations(self) -> Iterator[str]:
        """Yield a line for each requirement that a file does not meet."""
        if self.nothing_to_judge:
            yield self.nothing_to_judge
        for record in self.files if self.summary.unmet else ():
            yield from (f"{record.input}: {complaint}" for complaint in self.complaints(record))


def outcome_of(record: FileRecord) -> str:
    """Say what became of a file, in finer terms than its status."""
    if record.status != "skipped":
        return "not reached" if record.error == NOT_REACHED else record.status
    known = {UP_TO_DATE: "up to date", WOULD_BE_DONE: "would be done"}
    return known.get(record.reason or "", "copied" if record.output else "skipped")


def has_result(record: FileRecord) -> bool:
    """Tell whether a file has been denoised, by this run or an earlier one, as opposed to copied."""
    return record.status == "done" or (record.reason == UP_TO_DATE and bool(record.planes or record.metrics))


def mark_of(record: FileRecord) -> str | None:
    """Return the `mark` of the CSV and JUnit reports."""
    return "unchanged" if record.unchanged else "doubted" if record.doubted else None
