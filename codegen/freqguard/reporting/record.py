"""The sections that any folder has: what is proved, its recheck, and the input."""

from collections.abc import Iterator, Mapping
from typing import Any

from freqguard.design.results import Statement
from freqguard.emit.bundle import Bundle
from freqguard.reporting.content import Items, Page, Section, Table, Verdict
from freqguard.verification.results import Verification


def failure_page(check: Verification) -> Page:
    verdict = Verdict(
        "bad",
        "Not verified. Do not use the code in this folder.",
        (
            "Its proofs do not hold, or its files are not what they prove. Nothing is claimed for "
            "it, and none of its code was run to make this page.",
            "Write the folder again with 'freqguard generate' or 'freqguard prove'.",
        ),
    )
    section = Section("verification", "What failed", (Items("", check.failures),))
    return Page(check.name, verdict, (section,), check.certificate_sha256)


def statement_section(proved: Statement, promises: tuple[str, ...], model: str) -> Section:
    lists = (
        Items("The promise", promises),
        Items("The model", (model,)),
        Items("Assumed", proved.assumptions),
        Items("Not proved", proved.not_proved),
    )
    return Section("proved", "What is proved", tuple(items for items in lists if items.lines))


def verification_section(check: Verification, bundle: Bundle) -> Section:
    subject = "problem" if bundle.manifest.case is None else "case"
    proofs = [proof for guard in bundle.certificate.guards for proof in guard.proofs]
    degree = max(int(proof.barrier.polynomial.total_degree()) for proof in proofs)
    rows = (
        ("Guards", f"{', '.join(check.guards)}; of degree up to {max(degree, 0)}"),
        ("Proofs", f"Passed: {len(proofs)} rechecked in exact rational arithmetic"),
        ("GuardFolder", f"Passed: they are about the {subject} listed at the end of this page"),
        ("Code", f"Passed: the C ({bundle.manifest.precision}) and Python are what they render to"),
        ("Certificate", f"SHA-256 {check.certificate_sha256}"),
    )
    note = "This is the result of 'freqguard verify', run afresh for this page. It uses no solver."
    return Section("verification", "Verification", (Table("", (), rows, note, words=2),))


def input_section(title: str, table: Mapping[str, Any]) -> Section:
    rows = tuple(_rows({key: value for key, value in table.items() if key != "format"}))
    note = "As stored in manifest.json, with every default filled in."
    return Section("input", title, (Table("", (), rows, note, words=2),))


def _rows(table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from _rows({f"{key} {n}": each for n, each in enumerate(value, 1)})
        elif value not in ([], {}):
            yield key, _written(value)


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",  ".join(f"{key}\u00a0=\u00a0{_written(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.8g}" if isinstance(value, float) else str(value)
