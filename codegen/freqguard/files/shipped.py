"""Where the templates and examples are, in a wheel and in a checkout."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["templates", "examples"]) -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / folder
    return installed if installed.is_dir() else package.parents[1] / folder
