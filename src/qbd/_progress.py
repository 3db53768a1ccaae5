"""The optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qbd._extras import require


@contextmanager
def progress_bar(enabled: bool, total: int | None, description: str) -> Iterator[Callable[[], object]]:
    """Yield a function that advances a bar on standard error by one, or does nothing if not `enabled`."""
    if not enabled:
        yield lambda: None
        return
    with require("tqdm.auto", "progress", "A progress bar").tqdm(total=total, desc=description) as bar:
        yield bar.update
