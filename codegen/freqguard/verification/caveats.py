"""Ways in which a true proof may say less than it seems to."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq

from freqguard.emit.bundle import Bundle
from freqguard.proof.certificate import Guard, Proof
from freqguard.synthesis.polynomial.scaling import Frame, fitted_frame


def caveats(bundle: Bundle) -> Iterator[str]:
    """Worked out afresh, so that no edit of the manifest can hide one."""
    manifest = bundle.manifest
    for guard in bundle.certificate.guards:
        if manifest.case is not None or _rests_at_zero(guard):
            ends = zip(manifest.states, guard.box, strict=True)
            if missed := [state.name for state, (low, high) in ends if not low <= 0 <= high]:
                yield (
                    f"{guard.name}: its box leaves out the state at rest ({', '.join(missed)} = 0),"
                    " so it answers 'not proved safe' there."
                )
    proof = bundle.certificate.guards[0].proofs[0]
    if manifest.problem is not None and isinstance(proof, Proof):
        with np.errstate(all="ignore"):
            frame = fitted_frame(proof.system)
        stunted = bool(manifest.problem.get("grow")) and not proof.barrier.earlier
        yield from problem_notes(frame, stunted)


def problem_notes(frame: Frame, stunted: bool) -> Iterator[str]:
    """`stunted`: the region was to be grown, and was not."""
    if not len(frame.threats):
        where = " within the domain" if frame.system.domain else ""
        yield f"No unsafe state was found{where}, so the proof may say little; check the signs."
    if not all(found.bounded for found in frame.initial):
        yield (
            "The initial set is unbounded. The proof covers all of it, but the generated guard "
            "answers > 0 outside the box given in certificate.json."
        )
    if stunted:
        yield "The first region that was proved could not be enlarged."


def _rests_at_zero(guard: Guard) -> bool:
    """Whether a problem's origin is an equilibrium, and lies in its domain."""
    system = guard.proofs[0].system
    origin = [fmpq(0)] * system.size
    middles = [(low + high) / 2 for low, high in system.disturbances]
    at_rest = all(rate(*origin, *middles) == 0 for rate in system.dynamics)
    return at_rest and all(side(*origin) >= 0 for side in system.domain)
