"""The memory that a piece of code takes, whichever tests ran before it."""

import sys
import tracemalloc
from contextlib import contextmanager
from unittest import mock


@contextmanager
def tracing_memory():
    """Gives a function that tells the peak so far, in bytes."""
    # pathlib interns each part of a path. Now and then that makes Python rebuild its one table of interned
    # strings, which takes 8 MB once PyTorch is loaded, and would be counted against the code under test.
    with mock.patch.object(sys, "intern", str):
        tracemalloc.start()
        try:
            yield lambda: tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
