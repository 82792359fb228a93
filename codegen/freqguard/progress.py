"""Progress bars, on stderr and on a terminal only."""

from typing import Any

from tqdm import tqdm


def progress_bar(description: str, total: int | None, unit: str) -> "tqdm[Any]":
    return tqdm(
        desc=description, total=total, unit=unit, unit_scale=unit == "B", disable=None, leave=False
    )
