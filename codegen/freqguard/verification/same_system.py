"""Whether a certificate is about the case or problem that its manifest names."""

from collections.abc import Iterator, Sequence

import numpy as np

from freqguard.case import case_from_table
from freqguard.design.modes import Modes
from freqguard.emit.bundle import Bundle, State
from freqguard.problem import GUARD, problem_from_table, problem_system
from freqguard.proof.algebra import Polynomial, is_affine, rational, terms
from freqguard.proof.certificate import Guard, Proof, System

# The turbine's operating point comes from Newton's method, whose last digits vary by machine.
_MODEL_TOLERANCE = 1e-9


def case_disagreements(bundle: Bundle, origin: str) -> Iterator[str]:
    assert bundle.manifest.case is not None
    case = case_from_table(dict(bundle.manifest.case), origin)
    if not bundle.manifest.corners:
        yield "manifest.json: 'corners' is empty, so nothing is proved"
        return
    models = [Modes(case.at(corner) if corner else case) for corner in bundle.manifest.corners]
    first, guards = models[0], bundle.certificate.guards
    parts = [(modes, band) for modes in models for band in modes.case.grid.bands]
    names = [f"B_d{mode}" for mode in first.numbers]
    if shape := _shape_fault(guards, names, len(parts), first.size):
        yield shape
        return
    yield from dict.fromkeys(
        f"{guard.name}: {fault} of the case in manifest.json"
        for mode, guard in zip(first.numbers, guards, strict=True)
        for (modes, band), proof in zip(parts, guard.proofs, strict=True)
        for fault in _differences(proof.system, modes.system(mode, band))
    )
    proofs = [proof for guard in guards for proof in guard.proofs]
    if any(isinstance(proof, Proof) and proof.barrier.claim != "global" for proof in proofs):
        yield "certificate.json: a proof does not claim safety for all time"
    states = tuple(State(*state) for state in first.plant.states)
    yield from _manifest_faults(bundle, case.name, states)


def problem_disagreements(bundle: Bundle, origin: str) -> Iterator[str]:
    assert bundle.manifest.problem is not None
    problem = problem_from_table(dict(bundle.manifest.problem), origin)
    guards, wanted = bundle.certificate.guards, problem_system(problem)
    if shape := _shape_fault(guards, [GUARD], 1, wanted.size):
        yield shape
        return
    (proof,) = guards[0].proofs
    for part in ("dynamics", "unsafe", "initial", "domain", "disturbances"):
        if getattr(proof.system, part) != getattr(wanted, part):
            yield f"{GUARD}: the proof's '{part}' is not that of the problem in manifest.json"
    states = tuple(State(name, "") for name in problem.states)
    yield from _manifest_faults(bundle, problem.name, states)


def _shape_fault(guards: Sequence[Guard], names: list[str], bands: int, size: int) -> str | None:
    if [guard.name for guard in guards] != names:
        return f"certificate.json: its guards are not {', '.join(names)}, as manifest.json needs"
    for guard in guards:
        if len(guard.proofs) != bands:
            return f"{guard.name}: has {len(guard.proofs)} proofs where {bands} are needed"
        if len(guard.box) != size or any(low >= high for low, high in guard.box):
            return f"{guard.name}: its box is not a range for each of the {size} states"
    return None


def _manifest_faults(bundle: Bundle, name: str, states: tuple[State, ...]) -> Iterator[str]:
    for key, wanted in (("name", name), ("states", states)):
        if getattr(bundle.manifest, key) != wanted:
            yield f"manifest.json: '{key}' is not what its case or problem gives"


def _differences(stored: System, wanted: System) -> Iterator[str]:
    theirs, ours = (
        [float(end) for pair in s.disturbances for end in pair] for s in (stored, wanted)
    )
    # A tolerance on coefficients means nothing for a term of high degree.
    everything = (*stored.dynamics, *(side for region in stored.unsafe for side in region))
    if not all(is_affine(p, wanted.size) and max(p.degrees()) <= 1 for p in everything):
        yield "the proved system is not linear, unlike that"
    if not _alike(stored.dynamics, wanted.dynamics):
        yield "the proved dynamics are not those"
    if len(theirs) != len(ours) or not np.allclose(theirs, ours, _MODEL_TOLERANCE, 0):
        yield "the proved inertia is not that"
    same_count = len(stored.unsafe) == len(wanted.unsafe)
    if not same_count or not all(map(_alike, stored.unsafe, wanted.unsafe)) or stored.domain:
        yield "the proved limit is not that"


def _alike(stored: Sequence[Polynomial], wanted: Sequence[Polynomial]) -> bool:
    if len(stored) != len(wanted):
        return False
    zero = rational(0)
    for ours, theirs in zip(map(terms, wanted), map(terms, stored), strict=True):
        sizes = {monomial: abs(float(value)) for monomial, value in ours.items()}
        speck = 1e-3 * max(sizes.values(), default=0.0)
        for monomial in ours.keys() | theirs.keys():
            allowed = rational(_MODEL_TOLERANCE * (sizes.get(monomial, 0.0) + speck))
            if abs(ours.get(monomial, zero) - theirs.get(monomial, zero)) > allowed:
                return False
    return True
