"""numba raises on a cache file that was emptied or cut short, and on every run after that."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any


@cache
def recompile_damaged_entries() -> None:
    """From here on, such a file counts as missing, so numba compiles and writes it again.

    This is for the whole process, since the code of older folders cannot be changed.
    """
    with suppress(ImportError, AttributeError):  # a numba without these hooks still has its cache
        from numba.core import caching

        files: Any = caching.IndexDataCacheFile
        files._load_index = _or_else(files._load_index, dict)
        files._load_data = _or_else(files._load_data, lambda: None)


def _or_else(read: Callable[..., Any], nothing: Callable[[], Any]) -> Callable[..., Any]:
    def attempt(*arguments: Any) -> Any:
        try:
            return read(*arguments)
        except Exception:  # a damaged pickle may raise anything
            return nothing()

    return attempt
