"""Whether a certificate is about the case or problem that its manifest names."""

from collections.abc import Iterator, Sequence

from freqguard.design.corners import Corners, weaker_vertex
from freqguard.design.ranges import in_words, is_within
from freqguard.design.statement import guard_name
from freqguard.emit.bundle import Bundle, State
from freqguard.problem import GUARD, problem_from_table, problem_system
from freqguard.proof.certificate import Guard, Proof
from freqguard.verification.derivation import corners_of
from freqguard.verification.tolerance import system_faults


def case_disagreements(bundle: Bundle, origin: str) -> Iterator[str]:
    assert bundle.manifest.case is not None
    corners, guards = corners_of(bundle.manifest, origin), bundle.certificate.guards
    case = corners.case
    if fault := _corner_fault(corners):
        yield f"manifest.json: 'corners' must be {fault}"
        return
    first = corners.models[0]
    parts = [(modes, band) for modes in corners.models for band in case.grid.bands]
    names = [guard_name(mode) for mode in first.numbers]
    if shape := _shape_fault(guards, names, len(parts), first.size):
        yield shape
        return
    yield from dict.fromkeys(
        f"{guard.name}: {fault} of the case in manifest.json"
        for mode, guard in zip(first.numbers, guards, strict=True)
        for (modes, band), proof in zip(parts, guard.proofs, strict=True)
        for fault in system_faults(proof.system, modes.system(mode, band), guard.box)
    )
    proofs = [proof for guard in guards for proof in guard.proofs]
    if any(isinstance(proof, Proof) and proof.barrier.claim != "global" for proof in proofs):
        yield "certificate.json: a proof does not claim safety for all time"
    states = tuple(State(*state) for state in first.plant.states)
    yield from _manifest_faults(bundle, case.name, states)


def problem_disagreements(bundle: Bundle, origin: str) -> Iterator[str]:
    assert bundle.manifest.problem is not None
    problem = problem_from_table(dict(bundle.manifest.problem), origin)
    guards, expected = bundle.certificate.guards, problem_system(problem)
    if shape := _shape_fault(guards, [GUARD], 1, expected.size):
        yield shape
        return
    (proof,) = guards[0].proofs
    if not isinstance(proof, Proof):  # a polytope shows no initial set, and no varying disturbance
        yield f"{GUARD}: a problem needs a barrier, and this proof is of a polytope"
    for part in ("dynamics", "unsafe", "initial", "domain", "disturbances"):
        if getattr(proof.system, part) != getattr(expected, part):
            yield f"{GUARD}: the proof's '{part}' is not that of the problem in manifest.json"
    states = tuple(State(name, "") for name in problem.states)
    yield from _manifest_faults(bundle, problem.name, states)


def _corner_fault(corners: Corners) -> str | None:
    case, points = corners.case, corners.points
    if not points:
        return "one or more points within the case's ranges"
    for index, point in enumerate(points):
        if not is_within(case, point, points[:index]):
            return (
                "plants that the case allows, with each governor's response lowered to its "
                f"reserve; corner {index + 1} ({in_words(point) or 'no values'}) is not"
            )
    if (weaker := weaker_vertex(corners)) is not None:
        return f"led by the case's weakest plant ({in_words(weaker)}); the first is stronger"
    return None


def _shape_fault(guards: Sequence[Guard], names: list[str], proofs: int, size: int) -> str | None:
    if [guard.name for guard in guards] != names:
        return f"certificate.json: its guards are not {', '.join(names)}, as manifest.json needs"
    for guard in guards:
        if len(guard.proofs) != proofs:
            return f"{guard.name}: has {len(guard.proofs)} proofs where {proofs} are needed"
        if len(guard.box) != size or any(low >= high for low, high in guard.box):
            return f"{guard.name}: its box is not a range for each of the {size} states"
    return None


def _manifest_faults(bundle: Bundle, name: str, states: tuple[State, ...]) -> Iterator[str]:
    for key, expected in (("name", name), ("states", states)):
        if getattr(bundle.manifest, key) != expected:
            yield f"manifest.json: '{key}' is not what its case or problem gives"
