"""Read, compute and write on one set of threads, whose number may change as it runs."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, TypeVar

Step = Callable[[], None]
Argument = TypeVar("Argument")
Result = TypeVar("Result")

_PARCELS_UNDER_WAY = 3  # One being read, one computed, one written.


@dataclass(frozen=True)
class Parcel:
    """A piece of work that is read, then computed in steps, then stored."""

    load: Callable[[], Iterable[Step]]
    """Reads, and returns steps that may run side by side."""
    store: Step = lambda: None
    """Stores the results. Parcels are stored one at a time and in order."""
    independent: bool = True
    """Whether it is small enough to be loaded while others are."""


@dataclass(eq=False)
class _Slot:
    parcel: Parcel
    loaded: bool = False
    waiting: deque[Step] = field(default_factory=deque)
    unfinished: int = 0


class Threads:
    """Each thread takes the most pressing step, so that no more than `count()` are ever busy."""

    def __init__(self, threads: int | Callable[[], int]) -> None:
        self.count: Callable[[], int] = (lambda: threads) if isinstance(threads, int) else threads
        self._changed = threading.Condition()
        self._ahead: deque[Parcel] = deque()
        self._slots: deque[_Slot] = deque()
        self._lent: deque[Step] = deque()
        self._helpers: list[threading.Thread] = []
        self._busy = 0
        self._storing = False
        self._error: BaseException | None = None

    def run(self, parcels: Iterable[Parcel]) -> None:
        """Work on this thread and on helpers. The first error stops them all and is raised here."""
        self._ahead.extend(parcels)
        self._serve()
        while self._helpers:
            self._helpers.pop().join()
        if self._error is not None:
            raise self._error

    def spread(self, function: Callable[[Argument], Result], items: Iterable[Argument]) -> Sequence[Result]:
        """Map a function over items from within a step, such as compression, with the other threads' help."""
        futures: list[Future[Result]] = []
        with self._changed:
            for item in items:
                futures.append(Future())
                self._lent.append(partial(_fulfil, futures[-1], function, item))
            self._changed.notify_all()
        while True:
            with self._changed:
                if not self._lent:
                    break
                step = self._lent.popleft()
            step()
        return [future.result() for future in futures]

    def _serve(self) -> None:
        try:
            while step := self._take():
                step()
                with self._changed:
                    self._busy -= 1
                    self._changed.notify_all()
        except BaseException as error:
            with self._changed:
                self._error = self._error or error
                self._changed.notify_all()

    def _take(self) -> Step | None:
        with self._changed:
            while self._error is None and (self._ahead or self._slots):
                threads = self.count()
                if self._busy < threads and (step := self._most_pressing(threads)):
                    self._busy += 1
                    if len(self._helpers) + 1 < threads:
                        self._helpers.append(threading.Thread(target=self._serve, daemon=True))
                        self._helpers[-1].start()
                    return step
                self._changed.wait()
        return None

    def _most_pressing(self, threads: int) -> Step | None:
        if self._lent:
            return self._lent.popleft()
        if self._slots and self._slots[0].loaded and not self._slots[0].unfinished and not self._storing:
            self._storing = True
            return self._store
        if self._ahead and self._may_load(self._ahead[0], threads):
            self._slots.append(_Slot(self._ahead.popleft()))
            return partial(self._load, self._slots[-1])
        for slot in self._slots:
            if slot.waiting:
                return partial(self._compute, slot, slot.waiting.popleft())
        return None

    def _may_load(self, parcel: Parcel, threads: int) -> bool:
        if threads == 1:
            return not self._slots
        if parcel.independent:
            return len(self._slots) <= threads
        if len(self._slots) >= _PARCELS_UNDER_WAY or not all(slot.loaded for slot in self._slots):
            return False
        # What was read is held until its steps are done, so one parcel ahead is enough unless threads idle.
        unfinished = [slot.unfinished for slot in self._slots if slot.unfinished]
        return len(unfinished) < 2 or sum(unfinished) < threads

    def _load(self, slot: _Slot) -> None:
        steps = deque(slot.parcel.load())
        with self._changed:
            slot.waiting, slot.unfinished, slot.loaded = steps, len(steps), True

    def _compute(self, slot: _Slot, step: Step) -> None:
        step()
        with self._changed:
            slot.unfinished -= 1

    def _store(self) -> None:
        self._slots[0].parcel.store()
        with self._changed:
            self._slots.popleft()
            self._storing = False


def _fulfil(future: Future[Result], function: Callable[[Argument], Result], item: Argument) -> None:
    try:
        future.set_result(function(item))
    except BaseException as error:
        future.set_exception(error)


@lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> Any:
    """Find the loaded libraries. That takes milliseconds, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneBlasThread:
    """Holds BLAS to one thread while any caller is inside. More would compete with ours, and round otherwise.

    threadpoolctl obeys only the living thread that first set a shared limit, and the last caller to leave
    need not be the first that came. So that limit is set and lifted by threads that end at once.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        limit = partial(_thread_pools(len(sys.modules)).limit, limits=1, user_api="blas")
        with self._lock:
            if not self._callers:
                self._shared = _on_a_new_thread(limit)
            self._callers += 1
        try:
            # Some builds of BLAS keep a limit for each thread.
            with limit():
                yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    _on_a_new_thread(self._shared.restore_original_limits)


def _on_a_new_thread(function: Callable[[], Result]) -> Result:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


one_blas_thread = _OneBlasThread()
