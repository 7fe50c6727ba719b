"""The command, except that a worker stops in the middle of 005.png until the link `held` is removed."""

import os
import time
from pathlib import Path

from wavedenoise.cli import main


class Holding:
    def __init__(self, supervisor):
        self.threads, self.reserve = supervisor.threads, supervisor.reserve

    def progress(self, _):
        """Called when rows have been written, and before the output is complete."""
        Path("held").symlink_to(str(os.getpid()))
        while Path("held").is_symlink():
            time.sleep(0.05)


def hold_one_job():
    from wavedenoise.batch.workers import worker

    def start(job, setup, supervisor, real=worker.denoise_file):
        return real(job, setup, Holding(supervisor) if job.name == "005.png" else supervisor)

    worker.denoise_file = start


os.register_at_fork(after_in_child=hold_one_job)
main()
