"""Runs programs so that a failure, a hang or Ctrl-C leaves none of them behind."""

import contextlib
import os
import select
import shlex
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

TIMEOUT_SECONDS = 3600


class Failure(Exception):
    """A measurement could not be made. The message is for the user."""


class Interrupts:
    """Turns the first signal to stop into KeyboardInterrupt, though never in mid-cleanup."""

    def __init__(self) -> None:
        self._holds = 0
        self._received = False
        self._raised = False

    def catch(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._receive)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            self._deliver()

    def _receive(self, _number: int, _frame: FrameType | None) -> None:
        self._received = True
        self._deliver()

    def _deliver(self) -> None:
        if self._received and not self._raised and not self._holds:
            self._raised = True
            raise KeyboardInterrupt


interrupts = Interrupts()


@contextlib.contextmanager
def cleanups() -> Iterator[contextlib.ExitStack]:
    """An ExitStack that unwinds to its end, whatever signal comes."""
    stack = contextlib.ExitStack()
    try:
        yield stack
    finally:
        with interrupts.held():
            stack.close()


def wait_until(condition: Callable[[], bool], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}")
        time.sleep(0.001)


class Process:
    """A program in a session of its own, where Ctrl-C cannot end it out of turn."""

    def __init__(self, undo: contextlib.ExitStack, *command: object, cwd: Path | None = None):
        words = [str(word) for word in command]
        self._name = shlex.join(words)
        # Files rather than pipes, which a program would fill while nobody reads them.
        self._output = undo.enter_context(open(os.memfd_create("output"), errors="replace"))
        self._errors = undo.enter_context(open(os.memfd_create("errors"), errors="replace"))
        with interrupts.held():
            self._child = subprocess.Popen(
                words, cwd=cwd, stdin=subprocess.DEVNULL, stdout=self._output,
                stderr=self._errors, start_new_session=True, env={**os.environ, "LC_ALL": "C"})
            undo.callback(self._kill)
        self.pid = self._child.pid

    def running(self) -> bool:
        return self._child.poll() is None

    def wait_until(self, condition: Callable[[], bool], what: str) -> None:
        """Fails if the program ends first."""
        wait_until(lambda: condition() or not self.running(), what)
        self.require_running(what)

    def require_running(self, what: str) -> None:
        if not self.running():
            self.finish()
            raise Failure(f"{self._name} ended before {what}")

    def finish(self, seconds: float = TIMEOUT_SECONDS, codes: tuple[int, ...] = (0,)) -> str:
        """Waits for the program to succeed, and returns what it printed."""
        if self.running():
            # Popen.wait polls, which would add up to 50 ms to a measurement.
            with open(os.pidfd_open(self.pid), "rb") as ended:
                if not select.select([ended], [], [], seconds)[0]:
                    raise Failure(f"{self._name} did not end within {seconds} s")
        code = self._child.wait()
        self._output.seek(0)
        self._errors.seek(0)
        if code not in codes:
            said = self._errors.read().strip() or self._output.read().strip()
            raise Failure(f"{self._name} ended with {code}: {said[-1000:]}")
        return self._output.read()

    def stop(self) -> None:
        """Lets a server end its own children."""
        if self.running():
            self._child.terminate()
            self.finish(60, codes=(0, -signal.SIGTERM))

    def _kill(self) -> None:
        if self.running():
            os.killpg(self.pid, signal.SIGKILL)
            # One that waits for a hung filesystem dies only when that is gone.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(30)


def run(*command: object, cwd: Path | None = None, codes: tuple[int, ...] = (0,)) -> str:
    with cleanups() as undo:
        return Process(undo, *command, cwd=cwd).finish(codes=codes)
