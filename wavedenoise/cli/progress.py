"""What a run prints on standard error: a bar on a terminal, lines on single files, and a summary."""

import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress

from wavedenoise.batch.watcher import ProgressBar, Watcher
from wavedenoise.cli.console import complain, method_rows, noise_rows, say
from wavedenoise.engine.record import FileRecord
from wavedenoise.files.job import Settings
from wavedenoise.files.location import Input
from wavedenoise.messages import Hint
from wavedenoise.metrics.names import BEFORE, METRICS
from wavedenoise.report.run import Report, outcome_of
from wavedenoise.report.wording import count, gentler_strength

_MOST_ALIKE = 5
"""How many files are named for one kind of warning, without -v."""
_LINES_IN_SIGHT = 15
"""A failure is repeated in the summary if more lines than this have followed it."""


class RestoreProgress(Watcher):
    def finished(self, record: FileRecord) -> None:
        if record.error:
            complain(f"Failed: {record.input}: {record.error}")
        for warning in record.warnings:
            say(f"Warning: {record.input}: {warning}", "yellow")


class Progress(ProgressBar):
    """Prints what happens during `denoise`."""

    def __init__(self, *, quiet: bool, verbose: bool, dry_run: bool) -> None:
        super().__init__()
        self._quiet, self._verbose, self._dry_run = quiet, verbose and not quiet, dry_run
        self._first_failure, self._lines_since_failure = "", 0
        self._has_compiled, self._is_all_speckle = False, True
        self._kinds: Counter[str] = Counter()

    def settled(self, settings: Settings) -> None:
        self._settings, self._config = settings, settings.method.model_dump(mode="json")

    def started(self, files: int, inputs: Iterable[Input]) -> None:
        if not self._quiet and sys.stderr.isatty():
            super().started(files, inputs)

    def compiling(self) -> None:
        if not self._has_compiled and not self._quiet:
            self._say("Compiling for this machine, which takes some seconds the first time...")
        self._has_compiled = True

    def joined(self, inputs: Sequence[str]) -> None:
        if not self._quiet:
            is_long = len(inputs) > _MOST_ALIKE + 1 and not self._verbose
            names = [*inputs[: _MOST_ALIKE - 1], "...", inputs[-1]] if is_long else inputs
            self._say("\n  ".join([f"Joining {len(inputs)} files of one scene:", *names]))

    def finished(self, record: FileRecord) -> None:
        super().finished(record)
        self._is_all_speckle &= all(plane.speckle for plane in record.planes)
        outcome = outcome_of(record)
        if record.status == "failed":
            self._first_failure = self._first_failure or f"{record.input}: {record.error}"
            self._say(f"Failed: {record.input}: {record.error}", "red")
            self._lines_since_failure = 0
            return
        if self._verbose and record.output:
            self._say(f"{record.input} -> {record.output} ({record.reason or _duration(record.seconds)})")
            planes = record.planes if outcome == "done" else ()
            for row in (*noise_rows(planes), *method_rows(planes, self._config)):
                self._say(row)
        elif outcome == "up to date":
            return
        elif outcome == "would be done" and not self._quiet:
            self._say(f"{record.input} -> {record.output}")
        elif outcome in ("copied", "skipped"):
            self._remark("Note" if outcome == "copied" else "Skipped", record, record.reason or "")
        for warning in record.warnings:
            self._remark("Warning", record, warning, "yellow")

    def sum_up(self, report: Report) -> None:
        if unsaid := sum(max(0, times - _MOST_ALIKE) for times in self._kinds.values()):
            self._say(f"...and {unsaid} more like the above. Add -v to see them all.")
        for error in report.errors:
            self._say(f"Error: {error}", "red")
        for violation in report.violations():
            self._say(f"Not met: {violation}", "red")
        if not self._quiet or report.summary.failed or report.summary.unmet or report.interrupted:
            self._say("\n".join(self._summary(report)))

    def _summary(self, report: Report) -> Iterator[str]:
        summary = report.summary
        if self._first_failure and self._lines_since_failure > _LINES_IN_SIGHT:
            yield f"The first failure was {self._first_failure}"
        start = "Interrupted. " * report.interrupted + "Dry run. " * self._dry_run
        yield f"{start}{summary} ({_duration(report.seconds)})."
        if summary.unchanged:
            yield f"Of these, {summary.unchanged} came out unchanged.{self._remedy()}"
        if summary.doubted:
            yield (
                f"The noise estimate is uncertain for {count(summary.doubted, 'file')}. "
                "Look at the result: its warning, which -v shows, says what to try."
            )
        if self._settings.measure and (changes := ", ".join(self._changes(report))):
            yield f"On average: {changes} (before -> after; higher is cleaner)."
        if self._settings.measure and summary.over_smoothed:
            blurred = count(summary.over_smoothed, "file")
            yield f"Detail was removed with the noise in {blurred}: try {gentler_strength(self._config)}."
        if summary.outcomes.keys() & {"done", "up to date", "copied"}:
            yield f"Output: {report.output}"
        if report.written:
            yield f"Report: {', '.join(map(str, report.written))}"
        if summary.unmet:
            yield f"{count(summary.unmet, 'file')} did not meet --require."
        if report.interrupted:
            yield "Run the same command again to do the rest."
        elif summary.failed:
            yield "Fix the errors above and run the same command again: it does only what is left."

    def _remedy(self) -> str:
        """Suggest a flag for unchanged files, unless the user's own flags left them so."""
        given = self._settings.noise_options
        if not self._settings.method.strength or given.sigma is not None or given.looks:
            return ""
        flag = "--looks 4 (fewer removes more)" if self._is_all_speckle else "--sigma 5 for an 8-bit image"
        return f" If you can see noise, set its level yourself: try {flag}."

    def _changes(self, report: Report) -> Iterator[str]:
        means = report.summary.means
        for key, before in BEFORE.items():
            # ENL says little about a photo.
            if None not in (means[before], means[key]) and (self._is_all_speckle or key != "enl_after"):
                metric = METRICS[key]
                yield f"{metric.name} {METRICS[before].text(means[before])} -> {metric.text(means[key])}"

    def _remark(self, heading: str, record: FileRecord, text: str, colour: str | None = None) -> None:
        """Print a line on a file, unless it is a hint under -q, or many like it have been printed."""
        if self._quiet and isinstance(text, Hint):
            return
        kind = re.sub(r"\S*[\d./\\]\S*", "", text)  # Lines are alike whatever their numbers and file names.
        self._kinds[kind] += not self._verbose
        if self._kinds[kind] <= _MOST_ALIKE:
            self._say(f"{heading}: {record.input}: {text}", colour)

    def _say(self, text: str, colour: str | None = None) -> None:
        self._lines_since_failure += 1
        above_bar = nullcontext() if self.bar is None else self.bar.external_write_mode(sys.stderr)
        # A closed terminal or a full log is no reason to abandon the work.
        with suppress(OSError), above_bar:
            say(text, colour)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 1 else 1}f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
