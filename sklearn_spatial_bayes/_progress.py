"""A progress bar under ``verbose``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(
    verbose: int, title: str, unit: str, total: int | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the number of steps just done."""
    if not verbose:
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, unit=f" {unit}", total=total) as bar:
        yield bar.update
