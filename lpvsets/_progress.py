"""Progress bars that appear only on a terminal, and only once the work has taken a while."""

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

_DELAY_SECONDS = 1.0


def progress(items: Iterable[T], label: str, total: float | None = None) -> Iterable[T]:
    """Pass `items` through, with a bar if standard error is a terminal. A `total` of inf shows a plain count."""
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=_DELAY_SECONDS, leave=False)
