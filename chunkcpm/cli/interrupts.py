"""End a command within half a minute of Ctrl-C or SIGTERM, whatever it is doing.

The signal raises KeyboardInterrupt, so that the run can tidy up. If that takes too long, a thread ends the
process. If no Python code can run at all, as in a long call of a library, another process kills it.
A run loses no checkpoint by any of these.
"""

import atexit
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

INTERRUPTED = 130
"""The exit status."""

SECONDS_TO_TIDY_UP = 15.0
SECONDS_UNTIL_KILLED = 26.0

# Its input gets the number of each signal from the interpreter's C handler, and closes if we end.
_KILLER = """
import os, select, signal, sys, time
parent, seconds, message, *numbers = sys.argv[1:]
while (number := os.read(0, 1)) and str(number[0]) not in numbers:
    pass
deadline = time.monotonic() + float(seconds)
while select.select([0], [], [], max(0, deadline - time.monotonic()))[0]:
    if not os.read(0, 1):
        sys.exit()
if os.getppid() == int(parent):
    print(message, file=sys.stderr, flush=True)
    os.kill(int(parent), signal.SIGKILL)
"""


class Interrupts:
    """Handles both signals while it is entered. `farewell` gives the line that says how to go on."""

    def __init__(self, farewell: Callable[[], str]) -> None:
        self._farewell = farewell
        self.has_come = False
        self.before_a_forced_exit: list[Callable[[], None]] = []
        """What must be done even if there is no time to tidy up."""
        self._is_entered, self._has_said_farewell = False, False
        self._is_exiting = threading.Event()
        self._stack = ExitStack()

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGTERM]
            if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # A shell's background jobs ignore it.
                numbers.append(signal.SIGINT)
            if os.name == "posix":
                self._stack.enter_context(_killer(numbers, self._farewell()))
            for number in numbers:
                self._stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
        self._is_entered = True
        return self

    def __exit__(self, *_: object) -> None:
        self._is_entered = False
        self._stack.close()
        if self.has_come:
            atexit.register(self._is_exiting.set)

    def say_farewell(self) -> None:
        if not self._has_said_farewell:
            self._has_said_farewell = True
            print(self._farewell(), file=sys.stderr, flush=True)

    def _on_signal(self, number: int, frame: object) -> None:
        if not self.has_come:
            self.has_come = True
            threading.Thread(target=self._exit_when_time_is_up, daemon=True).start()
            raise KeyboardInterrupt
        # A batch system may send its signal twice, but a second Ctrl-C means at once.
        if number == signal.SIGINT:
            self._force_exit()

    def _exit_when_time_is_up(self) -> None:
        time.sleep(SECONDS_TO_TIDY_UP)
        if not self._is_entered:
            # Our caller may be a program that lives on. If it is exiting, a library's clean-up may hang.
            self._is_exiting.wait()
        self._force_exit()

    def _force_exit(self) -> None:
        try:
            self.say_farewell()
            for step in self.before_a_forced_exit:
                step()
        finally:
            os._exit(INTERRUPTED)


@contextmanager
def _killer(numbers: list[signal.Signals], message: str) -> Iterator[None]:
    """Run a process that prints the message and kills this one, if it outlasts one of these signals."""
    arguments = map(str, (os.getpid(), SECONDS_UNTIL_KILLED, message, *map(int, numbers)))
    command = [sys.executable, "-I", "-S", "-c", _KILLER, *arguments]
    with ExitStack() as stack:
        # It inherits the mask, and so outlives a signal that is sent to a whole job.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
        try:
            with suppress(OSError):  # With no process to spare, the thread must do.
                process = stack.enter_context(
                    subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
                )
                stack.callback(process.kill)
                assert process.stdin is not None
                os.set_blocking(process.stdin.fileno(), False)
                stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(process.stdin.fileno()))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield
