"""Turns Ctrl-C and SIGTERM into a KeyboardInterrupt that is neither lost nor raised in a bad place.

Raised while machine code or a module is being loaded, it can crash the process. Raised in a
callback or a finaliser, it is dropped. So a signal is put off in the first case, and in both it is
repeated until its exception is being handled.
"""

import _thread
import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any

_FRAGILE = "llvmlite.binding", "numba.core.caching", "numba.core.codegen", "importlib"
_REPEAT_SECONDS = 0.01


class Interrupts:
    """The handler of both signals, which remembers that one came."""

    def __init__(self) -> None:
        self.received = False
        self._is_repeat = self._is_over = False

    def handle(self, number: int, frame: FrameType | None) -> None:
        is_repeat, self._is_repeat = self._is_repeat, False
        if self._is_over:
            return
        if self.received and not is_repeat:  # a second Ctrl-C ends even the saving of a result
            raise KeyboardInterrupt
        if not self.received:
            self.received = True
            # Unlike `threading`, this takes no lock that the interrupted code could hold.
            _thread.start_new_thread(self._repeat, (number,))
        if not (_is_being_handled() or _is_fragile(frame)):
            raise KeyboardInterrupt

    def end(self) -> None:
        """From here on, no signal raises anything."""
        self._is_over = True

    def _repeat(self, number: int) -> None:
        time.sleep(_REPEAT_SECONDS)
        while not self._is_over:
            self._is_repeat = True
            _thread.interrupt_main(signal.Signals(number))
            time.sleep(_REPEAT_SECONDS)


def _is_being_handled() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _is_fragile(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(_FRAGILE):
            return True
        frame = frame.f_back
    return False


@contextlib.contextmanager
def watching() -> Iterator[Interrupts]:
    """Batch systems end a job with SIGTERM, which deserves the same care as Ctrl-C."""
    interrupts, report_dropped = Interrupts(), sys.unraisablehook

    def dropped(unraisable: Any) -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            report_dropped(unraisable)

    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, interrupts.handle) for number in numbers}
    sys.unraisablehook = dropped
    try:
        yield interrupts
    finally:
        interrupts.end()
        if interrupts.received:  # a repeat that is under way must not reach the old handler
            time.sleep(3 * _REPEAT_SECONDS)
        sys.unraisablehook = report_dropped
        for number, handler in before.items():
            signal.signal(number, handler)
