"""What a run tells whoever is waiting for it."""

import threading
from typing import Any

from wavedenoise.process.job import Settings
from wavedenoise.process.record import FileRecord

_BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


class Watcher:
    """This one ignores it all."""

    def settled(self, settings: Settings) -> None:
        pass

    def started(self, files: int) -> None:
        pass

    def compiling(self) -> None:
        pass

    def progress(self, files: float) -> None:
        """The sum of what is done of the files under way."""

    def finished(self, record: FileRecord) -> None:
        pass

    def ended(self) -> None:
        pass


class ProgressBar(Watcher):
    """On standard error."""

    def __init__(self) -> None:
        self.bar: Any = None
        self._files = self._finished = 0

    def started(self, files: int) -> None:
        from tqdm import tqdm

        # Settings of its own, not tqdm's global ones: no thread or process lock, since workers are forked.
        bar = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
        self._files = files
        if files:
            self.bar = bar(
                total=files, bar_format=_BAR, leave=False, dynamic_ncols=True, miniters=0, smoothing=0.05
            )
            self.progress(0)

    def progress(self, files: float) -> None:
        if self.bar is not None:
            self.bar.set_description_str(
                f"{self._finished}/{self._files} file{'s' * (self._files != 1)}", False
            )
            self.bar.update(max(0, min(self._finished + files, self._files) - self.bar.n))

    def finished(self, record: FileRecord) -> None:
        self._finished += 1
        self.progress(0)

    def ended(self) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None
