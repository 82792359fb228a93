"""How much support a case needs: the case again, with the least modes that hold it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from freqguard.case import Case
from freqguard.case.editing import editable
from freqguard.design.limits import Limits
from freqguard.errors import InputError
from freqguard.files.atomic import write_file
from freqguard.files.text import read_text
from freqguard.interrupts import interruptible
from freqguard.sizing.least_support import least_support
from freqguard.sizing.tuned_text import in_each_form, is_unedited, tuned_text


@dataclass(frozen=True)
class Tuned:
    name: str
    file: Path
    kind: str  # of support, in words; "none" if mode 1 needs no help
    support: Mapping[str, tuple[float, ...]]  # its settings under each key that can state them
    recovery: tuple[int, ...]
    called_hz: float | None  # about how far the design loss falls before support is called
    limits: Limits


@interruptible()
def tune(case: Case | str | os.PathLike[str], output: str | os.PathLike[str]) -> Tuned:
    """Write `case` to the file `output` with the least support that holds it.

    It need have no modes. Raises InputError for a bad case or a file in the way, and NoProofError,
    naming the fleet or the limit that would do, if no support holds.
    """
    file = Path(output)
    given, text, folder = editable(case)
    _require_free(file)
    with threadpool_limits(1):
        found = least_support(given)
    tuned, asked = found.case, found.limits.demands
    notes = [f"the least support found is {found.kind}.", *asked.lines()]
    _require_free(file)
    moved = folder.resolve(), file.parent.resolve()
    write_file(file, tuned_text(text, given, tuned, notes, moved))
    settings = {
        key: tuple(values)
        for name in ("k_inertia", "k_droop", "boost_pu")
        for key, values in in_each_form(tuned, tuned.supervisor.support, name).items()
        if any(values)
    }
    recovery = tuned.supervisor.recovery
    return Tuned(tuned.name, file, found.kind, settings, recovery, found.called_hz, found.limits)


def _require_free(file: Path) -> None:
    if file.is_dir():
        raise InputError(f"{file}: is a folder; give a file, such as {file / 'tuned.toml'}")
    if not (file.exists() or file.is_symlink()):
        return
    try:
        ours = is_unedited(read_text(file))
    except InputError:
        ours = False
    if not ours:
        raise InputError(
            f"{file}: exists, and is not as 'freqguard tune' left it; choose a new name"
        )
