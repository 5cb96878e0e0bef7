"""A progress bar that stays out of logs."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import track

T = TypeVar("T")


def _logged(items: Iterable[T], what: str, total: int, every: float) -> Iterator[T]:
    told, done_then = time.monotonic(), 0
    for done, item in enumerate(items, start=1):
        yield item
        if (now := time.monotonic()) - told >= every:
            # By the latest pace, since the first items may have waited for a compiler.
            left = (now - told) / (done - done_then) * (total - done)
            told, done_then = now, done
            print(f"{what}: {done:,} of {total:,}, about {left / 60:.1f} min left", file=sys.stderr, flush=True)


def progress(items: Iterable[T], what: str, total: int | None = None, log_every: float | None = None) -> Iterable[T]:
    """With `log_every`, a log gets a line that many seconds apart."""
    if log_every and total and not sys.stderr.isatty():
        return _logged(items, what, total, log_every)
    return track(items, what, total, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
