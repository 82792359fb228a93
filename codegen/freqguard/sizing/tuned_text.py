"""A case file with other modes. All else stays as its author wrote it, comments too."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import tomlkit

from freqguard.case import Case
from freqguard.case.editing import drop, move_files, table_in
from freqguard.design.advice import rounded

_MARK = "# Modes by 'freqguard tune', which replaces this file only while it is unedited: "
_MARKED = re.compile(re.escape(_MARK) + r"(\w+)\r?\n")
_NOTE = "# tune: "


def tuned_text(
    source: str, given: Case, tuned: Case, notes: Sequence[str], moved: tuple[Path, Path]
) -> str:
    """`source` is the text of `given`. `moved` is its folder, and that of the new file."""
    text = _MARKED.sub("", source.replace("\r\n", "\n"))
    document = tomlkit.parse(re.sub(f"(?m)^{_NOTE}.*\n", "", text))
    drop(document, "modes")
    move_files(document, *moved)
    settings = table_in(document, "supervisor")
    drop(settings, "support", "recovery")
    settings["support"] = tuned.supervisor.support
    settings["recovery"] = list(tuned.supervisor.recovery)
    if tuned.synthesis.guard != given.synthesis.guard:
        table_in(document, "synthesis")["guard"] = tuned.synthesis.guard
    parts = [tomlkit.dumps(document).strip("\n")]
    parts += ("\n".join(_mode(given, tuned, n)) for n in range(1, len(tuned.modes) + 1))
    body = "".join(f"{_NOTE}{note}\n" for note in notes) + "\n" + "\n\n".join(parts) + "\n"
    return f"{_MARK}{_digest(body)}\n{body}"


def is_unedited(text: str) -> bool:
    mark = _MARKED.match(text)
    return mark is not None and mark[1] == _digest(text[mark.end() :])


def _digest(body: str) -> str:
    """Blind to spacing, which an editor or git may change unasked."""
    return hashlib.sha256(" ".join(body.split()).encode()).hexdigest()[:12]


def _mode(given: Case, tuned: Case, number: int) -> Iterator[str]:
    role = "at rest" if number == 1 else "support" if number == len(tuned.modes) else "recovery"
    yield f"[[modes]]  # {number}: {role}"
    written = [
        name
        for name in ("k_inertia", "k_droop", "boost_pu")
        if any(getattr(tuned.modes[number - 1], name))
    ]
    for name in written or ["k_droop"]:
        forms = in_each_form(tuned, number, name)
        like = 1 if number == 1 else given.supervisor.support
        dotted = given.user_key(f"modes[{like}].{name}")
        key = dotted.rpartition(".")[2]
        if dotted not in given.written or key not in forms:
            key = "boost_mw" if "boost_mw" in forms else name
        others = (f"{other} = {_listed(forms[other], 3)}" for other in forms if other != key)
        comment = "; ".join(others) if written else ""
        yield f"{key} = {_listed(forms[key], 6)}" + f"  # or {comment}" * bool(comment)
    if any(widths := tuned.modes[number - 1].deadband_hz):
        yield f"deadband_hz = {_listed(widths if len(set(widths)) > 1 else widths[:1], 6)}"


def in_each_form(case: Case, mode: int, name: str) -> dict[str, list[float]]:
    """One of a mode's settings, under each key that can state it."""
    values: Sequence[float] = getattr(case.modes[mode - 1], name)
    hz, base = case.grid.nominal_hz, case.grid.base_mva
    forms = {name: list(values)}
    if base and name != "k_inertia":
        key = "boost_mw" if name == "boost_pu" else "response_mw_per_hz"
        forms[key] = [abs(value) * base for value in values]
    pairs = list(zip(values, (source.rating_pu for source in case.sources), strict=True))
    if all(rating for value, rating in pairs if value):
        shares = [abs(value) / rating if rating else 0.0 for value, rating in pairs]
        if name == "k_inertia":
            forms["emulated_inertia_s"] = [share * hz / 2 for share in shares]
        elif name == "k_droop":
            forms["droop_percent"] = [100 / (share * hz) if share else 0.0 for share in shares]
        else:
            forms["boost_percent"] = [100 * share for share in shares]
    # Engineers' units have no sign: they cannot state a gain that works against the frequency.
    return {name: forms[name]} if name != "boost_pu" and max(values) > 0 else forms


def _listed(values: Sequence[float], digits: int) -> str:
    """Rounded toward zero, so that a boost at its limit stays within it."""
    text = ", ".join(f"{rounded(value, True, digits) + 0.0:.{digits + 3}g}" for value in values)
    return text if len(values) == 1 else f"[{text}]"
