"""The case as its user wrote it, and what was filled in."""

from collections import defaultdict

from freqguard.case import Case, case_to_table
from freqguard.case.wording import flattened
from freqguard.reporting.content import Section, Table
from freqguard.reporting.record import assignment, input_section


def case_section(case: Case) -> Section:
    table = case_to_table(case)
    if not case.written:
        return input_section("The case", table, "This folder does not record which they were.")
    used = dict(flattened(table))
    given: dict[str, list[str]] = defaultdict(list)
    filled: dict[str, list[str]] = defaultdict(list)
    for key, value in used.items():
        own = case.user_key(key)
        (group, _, name), text = own.rpartition("."), assignment(key.rpartition(".")[2], value)
        # The record of what was written is no part of the proof, so the value used is always shown.
        if not case.is_default(key) and name != key.rpartition(".")[2]:
            text = f"{assignment(name, case.written[own])} ({text})"
        given[group] += [text] * (not case.is_default(key))
        filled[group] += [text] * case.is_default(key)
    listed = set(map(case.user_key, used))
    for key, value in case.written.items():
        if key not in listed:
            group, _, name = key.rpartition(".")
            given[group].append(assignment(name, value))
    rows = tuple(
        (group, *(",  ".join(texts[group]) or "–" for texts in (given, filled)))
        for group in given
        if group
    )
    note = (
        "Parentheses hold the per-unit value that was used. A default may come from a preset or "
        "a flag of 'generate'. Keys that are zero or absent by default may be left out."
    )
    header = ("Table", "As written", "Defaults")
    return Section("input", "The case", (Table("", header, rows, note, words=3),))
