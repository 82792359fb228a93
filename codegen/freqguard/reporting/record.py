"""The sections that any folder has: what is proved, its recheck, and the input."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from freqguard.design.results import Statement
from freqguard.emit.bundle import Bundle
from freqguard.proof.certificate import PolytopeProof, Proof
from freqguard.reporting.content import Items, Page, Section, Table, Verdict
from freqguard.verification.results import Verification

WARNING = "Warning: "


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


def statement_section(
    proved: Statement, promises: tuple[str, ...], model: str, *tables: Table
) -> Section:
    lists = (
        Items("The promise", promises),
        Items("The closed loop", (proved.closed_loop,) * bool(proved.closed_loop)),
        Items("The model", (model,)),
        Items("Assumed", proved.assumptions),
        Items("Not proved", proved.not_proved),
    )
    return Section("proved", "What is proved", (*(each for each in lists if each.lines), *tables))


def verification_section(check: Verification, bundle: Bundle) -> Section:
    subject = "problem" if bundle.manifest.case is None else "case"
    proofs = [proof for guard in bundle.certificate.guards for proof in guard.proofs]
    degrees = [int(p.barrier.polynomial.total_degree()) for p in proofs if isinstance(p, Proof)]
    faces = [len(p.faces.offset) for p in proofs if isinstance(p, PolytopeProof)]
    shapes = [f"polynomials of degree up to {max(0, *degrees)}"] if degrees else []
    shapes += [f"polytopes of up to {max(faces)} faces"] if faces else []
    arithmetic = "rational and rigorous ball" if faces else "exact rational"
    rows = (
        ("Guards", f"{', '.join(check.guards)}: {' and '.join(shapes)}"),
        ("Proofs", f"Passed: {len(proofs)} rechecked in {arithmetic} arithmetic"),
        ("Subject", f"Passed: they are about the {subject} listed at the end of this page"),
        ("Code", f"{check.code_check} The C computes in {bundle.manifest.precision}."),
        ("Generator", f"Revision {check.revision}" if check.revision else "Version 0.1.0"),
        *(("Warning", warning) for warning in check.warnings),
        ("Certificate", f"SHA-256 {check.certificate_sha256}"),
    )
    note = "This is the result of 'freqguard verify', run afresh for this page. It uses no solver."
    return Section("verification", "Verification", (Table("", (), rows, note, words=2),))


def qualified(verdict: Verdict, check: Verification) -> Verdict:
    """Code that only matches its hashes is never called verified, and a warning gets no tick."""
    lines = (*verdict.lines, *(WARNING + warning for warning in check.warnings))
    if verdict.grade == "bad":
        return replace(verdict, lines=lines + (check.code_check,) * (not check.derived))
    if not check.derived:
        headline = "The proofs hold, but the code was checked by its hashes alone."
        return Verdict("caution", headline, (check.code_check, *lines))
    if verdict.grade == "good" and any(line.startswith(WARNING) for line in lines):
        return Verdict("caution", "Proved and verified, with warnings.", lines)
    return replace(verdict, lines=lines)


def input_section(title: str, table: Mapping[str, Any], remark: str = "") -> Section:
    rows = tuple(_rows({key: value for key, value in table.items() if key != "format"}))
    note = f"As stored in manifest.json, with the defaults filled in. {remark}".strip()
    return Section("input", title, (Table("", (), rows, note, words=2),))


def assignment(key: str, value: Any) -> str:
    text = f"{{{_written(value)}}}" if isinstance(value, Mapping) else _written(value)
    return f"{key}\u00a0=\u00a0{text}"


def _rows(table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from _rows({f"{key} {n}": each for n, each in enumerate(value, 1)})
        elif value not in ([], {}):
            yield key, _written(value)


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",  ".join(assignment(key, each) for key, each in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.8g}" if isinstance(value, float) else str(value)
