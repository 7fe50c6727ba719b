"""What a run says on standard error: a bar on a terminal, a line for what needs one, and a summing up."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress

from wavedenoise.batch.watcher import ProgressBar, Watcher, Workload
from wavedenoise.cli.console import complain, say
from wavedenoise.cli.wording import count, describe_plane, duration
from wavedenoise.engine.record import COPIED, UP_TO_DATE, WOULD_BE_DONE, FileRecord
from wavedenoise.files.job import Settings
from wavedenoise.messages import Hint
from wavedenoise.metrics.names import METRICS
from wavedenoise.report.run import Report

_MOST_ALIKE = 5
"""How many files are named for one kind of warning, unless verbose."""
_LINES_IN_SIGHT = 15
"""A failure that more lines than this have followed is told again at the end."""


class Restoring(Watcher):
    def finished(self, record: FileRecord) -> None:
        if record.error:
            complain(f"{record.input}: {record.error}")
        for warning in record.warnings:
            say(f"{record.input}: {warning}", "yellow")


class Progress(ProgressBar):
    def __init__(self, *, quiet: bool, verbose: bool, dry_run: bool) -> None:
        super().__init__()
        self._quiet, self._verbose, self._dry_run = quiet, verbose and not quiet, dry_run
        self._failed = self._pending = self._copied = 0
        self._first_failure, self._lines_since_failure = "", 0
        self._has_compiled, self._is_all_speckle = False, True
        self._kinds: Counter[str] = Counter()

    def settled(self, settings: Settings) -> None:
        self._settings, self._config = settings, settings.method.model_dump(mode="json")

    def started(self, files: int, workload: Workload) -> None:
        if not self._quiet and sys.stderr.isatty():
            super().started(files, workload)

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
        self._pending += record.reason == WOULD_BE_DONE
        self._copied += (record.reason or "").startswith(COPIED)
        self._is_all_speckle &= all(plane.speckle for plane in record.planes)
        if record.status == "failed":
            self._failed += 1
            self._first_failure = self._first_failure or f"{record.input}: {record.error}"
            self._say(f"Failed: {record.input}: {record.error}", "red")
            self._lines_since_failure = 0
        elif self._verbose:
            self._tell_all(record)
        elif record.reason == UP_TO_DATE or (self._quiet and record.reason == WOULD_BE_DONE):
            return
        elif record.reason == WOULD_BE_DONE:
            self._say(f"{record.input} -> {record.output}")
        else:
            if record.reason:
                self._say_unless_common(
                    f"{'Note' if record.output else 'Skipped'}: {record.input}", record.reason
                )
            for warning in record.warnings:
                self._say_unless_common(f"Warning: {record.input}", warning, "yellow")

    def sum_up(self, report: Report) -> None:
        if unsaid := sum(max(0, times - _MOST_ALIKE) for times in self._kinds.values()):
            self._say(f"...and {unsaid} more such lines, which -v and --report give.")
        for error in report.errors:
            self._say(f"Error: {error}", "red")
        for violation in report.violations():
            self._say(f"Not met: {violation}", "red")
        summary = report.summary
        if not self._quiet or summary.failed or summary.unmet or report.interrupted:
            for line in self._last_lines(report):
                self._say(line)

    def _last_lines(self, report: Report) -> Iterator[str]:
        summary = report.summary
        if self._failed and self._lines_since_failure > _LINES_IN_SIGHT:
            yield f"The first failure was {self._first_failure}"
        tallies = {
            "done": summary.done,
            "would be done": self._pending,
            "up to date": summary.up_to_date,
            "copied": self._copied,
            "skipped": summary.skipped - summary.up_to_date - self._pending - self._copied,
            "failed": self._failed,
            "not reached": summary.failed - self._failed,
        }
        told = ", ".join(f"{number} {what}" for what, number in tallies.items() if number) or "nothing to do"
        start = "Interrupted. " * report.interrupted + "Dry run. " * self._dry_run
        yield f"{start}{count(summary.files, 'file')}: {told} ({duration(report.seconds)})."
        if summary.unchanged:
            yield f"Left unchanged: {count(summary.unchanged, 'file')}.{_remedy(self._settings)}"
        if summary.doubted:
            yield (
                f"Doubted: {count(summary.doubted, 'file')}, whose texture may be noise or the reverse. "
                "Look at the results: -v and --report say what to try."
            )
        if self._settings.measure and (changes := ", ".join(_changes(report, self._is_all_speckle))):
            yield f"On average: {changes}."
        if self._settings.measure and summary.over_smoothed:
            blurred = count(summary.over_smoothed, "file")
            yield f"Edges show in what was removed from {blurred}: try a lower --strength."
        if summary.done or summary.up_to_date or self._copied:
            yield f"Output: {report.output}"
        if report.written:
            yield f"Report: {', '.join(map(str, report.written))}"
        if summary.unmet:
            yield f"{count(summary.unmet, 'file')} missed a --require."
        if report.interrupted:
            yield "Run the same command again to do the rest."
        elif self._failed:
            yield "Fix the errors above and run the same command again: it does only what is left."

    def _tell_all(self, record: FileRecord) -> None:
        if record.output is None:
            self._say(f"Skipped: {record.input}: {record.reason}")
            return
        self._say(f"{record.input} -> {record.output} ({record.reason or duration(record.seconds)})")
        for plane in record.planes if record.status == "done" else ():
            self._say(f"  {describe_plane(plane, self._config)}")
        for warning in record.warnings:
            self._say(f"Warning: {record.input}: {warning}", "yellow")

    def _say_unless_common(self, start: str, text: str, colour: str | None = None) -> None:
        if self._quiet and isinstance(text, Hint):
            return
        kind = re.sub(r"\S*[\d./\\]\S*", "", text)  # Without its figures and file names.
        self._kinds[kind] += 1
        if self._kinds[kind] <= _MOST_ALIKE:
            self._say(f"{start}: {text}", colour)

    def _say(self, text: str, colour: str | None = None) -> None:
        self._lines_since_failure += 1
        # A closed terminal or a full log is no reason to abandon the work.
        with (
            suppress(OSError),
            nullcontext() if self.bar is None else self.bar.external_write_mode(sys.stderr),
        ):
            say(text, colour)


def _remedy(settings: Settings) -> str:
    given = settings.noise_options
    if not settings.method.strength or given.sigma is not None or given.looks:
        return ""
    return f" If there is noise, give it with {'--looks' if given.sar else '--sigma'}."


def _changes(report: Report, is_speckle: bool) -> Iterator[str]:
    means = report.summary.means
    pairs = {"PSNR": ("psnr_before", "psnr"), "SSIM": ("ssim_before", "ssim")}
    if is_speckle:
        pairs["ENL"] = "enl_before", "enl_after"
    for label, names in pairs.items():
        if all(means[name] is not None for name in names):
            yield f"{label} " + " -> ".join(METRICS[name].text(means[name]) for name in names)
