"""The commented cases that ship with freqguard."""

from pathlib import Path

from freqguard.errors import InputError
from freqguard.files.atomic import write_file
from freqguard.files.shipped import shipped


def example_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in shipped("examples").glob("*.toml")))


def example_path(name: str) -> Path:
    stem = name.strip().lower().removesuffix(".toml").replace("-", "_").replace(" ", "_")
    if stem not in (known := example_names()):
        raise InputError(f"there is no example {name!r}; the examples are {', '.join(known)}")
    return shipped("examples") / f"{stem}.toml"


def write_example(name: str, path: Path, overwrite: bool = False) -> None:
    content = example_path(name).read_bytes()
    check_new_file(path, overwrite)
    write_file(path, content)


def check_new_file(path: Path, overwrite: bool) -> None:
    try:
        folder, taken = path.is_dir(), path.exists() or path.is_symlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
    if folder:
        raise InputError(f"{path}: is a folder; give a file, such as {path / 'case.toml'}")
    if taken and not overwrite:
        raise InputError(f"{path}: exists already; choose another name, or add --force")
