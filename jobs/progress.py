"""Messages and signs of long work, for the terminal and for the logger `roadrate`."""

import logging
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress

from rich.console import Console
from rich.logging import RichHandler
from rich.text import Text

TERMINAL_INTERVAL_S = 0.5
LOG_INTERVAL_S = 30.0
WARNING_STYLE = "yellow"
# A step's summary is stored as plain lines and shown again by later runs, so its words carry the level.
_WARNING = re.compile(r"\s*(WARNING:|Warning:|FAIL\b|Large drift\b)")

LOGGER = logging.getLogger("roadrate")
LOGGER.addHandler(logging.NullHandler())  # without any handler, Python would print each warning again


def _level_of(text: str, style: str) -> int:
    return logging.WARNING if style == WARNING_STYLE or _WARNING.match(text) else logging.INFO


def _handlers(logger: logging.Logger) -> list[logging.Handler]:
    return logger.handlers + (_handlers(logger.parent) if logger.parent and logger.propagate else [])


def _is_on_screen(handler: logging.Handler) -> bool:
    streams = (sys.stderr, sys.stdout, sys.__stderr__, sys.__stdout__)
    if isinstance(handler, RichHandler):
        return handler.console.file in streams
    return isinstance(handler, logging.StreamHandler) and handler.stream in filter(None, streams)


def _logging_prints(level: int) -> bool:
    """Whether the program around Roadrate has set up logging to print messages of this level itself."""
    return LOGGER.isEnabledFor(level) and any(
        handler.level <= level and _is_on_screen(handler) for handler in _handlers(LOGGER)
    )


class Progress:
    """What a piece of work tells about how far it is."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.counts = (0, 0)
        self._start = time.monotonic()

    def update(self, done: int, total: int) -> None:
        self.counts = (done, total)

    def line(self, tasks: tuple[int, int]) -> str:
        done, total = self.counts if self.counts[1] else tasks
        share = f"{done:,} of {total:,}{'' if self.counts[1] else ' tasks'}, " if total > 1 else ""
        return f"{self.text} ({share}{time.monotonic() - self._start:.0f} s)"


class Display:
    """Messages and nested pieces of work on one console; the innermost piece is the one shown."""

    def __init__(self, tasks: Callable[[], tuple[int, int]] = lambda: (0, 0), quiet: bool = False) -> None:
        self._console = Console(
            stderr=True, quiet=quiet, highlight=False, soft_wrap=True, force_jupyter=False
        )
        self._tasks = tasks
        self._open: list[Progress] = []

    def say(self, text: str, style: str = "") -> None:
        """Log a message, and print it unless the display is quiet or a log handler prints it."""
        level = _level_of(text, style)
        LOGGER.log(level, text.strip())
        if not _logging_prints(level):
            self._console.print(Text(text, style=style))

    @contextmanager
    def working(self, text: str) -> Iterator[Progress]:
        progress = Progress(text)
        if self._console.is_terminal:
            LOGGER.info("%s ...", text)
        else:
            self.say(f"  {text} ...")
        self._open.append(progress)
        try:
            with self._ticking() if len(self._open) == 1 else nullcontext():
                yield progress
        finally:
            self._open.pop()

    def advance(self, done: int, total: int) -> None:
        """Tell how far the innermost piece of work is."""
        if self._open:
            self._open[-1].update(done, total)

    @contextmanager
    def _ticking(self) -> Iterator[None]:
        finished = threading.Event()
        # A handler's lines would tear a live one.
        is_live = self._console.is_terminal and not _logging_prints(logging.INFO)
        status = self._console.status("") if is_live else None

        def tick() -> None:
            while not finished.wait(TERMINAL_INTERVAL_S if status else LOG_INTERVAL_S):
                # A session that is starting or stopping cannot be asked; the next tick will do.
                with suppress(Exception):
                    line = self._open[-1].line(self._tasks())
                    status.update(Text(line)) if status else self.say(f"  {line}")

        ticker = threading.Thread(target=tick, daemon=True)
        with status or nullcontext():
            ticker.start()
            try:
                yield
            finally:
                finished.set()
                ticker.join()
