"""The polytope's checker: each part of a true proof is changed alone, and must be caught."""

import json
from dataclasses import replace

import numpy as np
import pytest
from flint import arb, ctx, fmpq, fmpq_mat
from scipy.linalg import expm

from freqguard.errors import InputError
from freqguard.proof.algebra import Affine, ring
from freqguard.proof.certificate import (
    Certificate,
    Guard,
    Multipliers,
    PolytopeProof,
    Slice,
    System,
    Timeline,
)
from freqguard.proof.checker import certificate_failures, proof_failures
from freqguard.proof.enclosure import BITS, Flow, Rows, largest
from freqguard.proof.polytope import Centred
from freqguard.proof.storage import certificate_text, read_certificate
from freqguard.synthesis.polytope.lyapunov import floats, slices_of
from freqguard.synthesis.polytope.search import Targets, find_polytope

BOX = ((fmpq(-3), fmpq(3)), (fmpq(-2), fmpq(4)))
DAMPING = fmpq(1, 2)


def swing(ranged, damping=DAMPING, limit=1):
    """A mass on a spring, at rest at (0, 1). Its gain may be anywhere from 0.9 to 1.1."""
    x, y, *rest = ring(2 + ranged).gens()
    gain = rest[0] if ranged else 1
    position = ring(2).gen(0)
    return System(
        (gain * (y - 1 - damping * x), -x),
        ((-position - limit,), (position - 2,)),
        disturbances=((fmpq(9, 10), fmpq(11, 10)),) * ranged,
    )


@pytest.fixture(scope="module", params=[False, True], ids=["point", "range"])
def proof(request):
    angles = np.linspace(0, 2 * np.pi, 40)
    wanted = np.column_stack([np.cos(angles), 1 + np.sin(angles)]) * 2
    return find_polytope(swing(request.param), BOX, Targets(wanted, 0.01, wanted[:0]))


def with_slice(proof, **changes):
    return replace(proof, slices=(replace(proof.slices[0], **changes), *proof.slices[1:]))


def with_timeline(proof, **changes):
    first, *others = proof.slices[0].timelines
    return with_slice(proof, timelines=(replace(first, **changes), *others))


def with_first_multipliers(proof, change):
    (first, *across), *later = proof.slices[0].timelines[0].multipliers
    changed = Multipliers(tuple(change(*pair) for pair in first.weights))
    return with_timeline(proof, multipliers=((changed, *across), *later))


def fails(proof, cause):
    return any(cause in failure for failure in proof_failures(proof))


def test_a_proof_written_by_hand_passes_only_while_it_is_true():
    """x' = −x from x ≤ bound never reaches 1. The box is ±2, so the row is 2·e^(−t)."""
    (x,) = ring(1).gens()
    halves = (
        (
            Multipliers(
                (
                    (
                        0,
                        round(2**24 * np.exp(-t)),
                    ),
                )
            ),
        )
        for t in (0, 0.5, 1)
    )
    witness = Slice(((fmpq(1),),), fmpq(1), 1, fmpq(1, 2), (Timeline((1, 1), tuple(halves)),))

    def up_to(bound):
        faces = Affine(((fmpq(1),),), (-bound,))
        return PolytopeProof(System((-x,), ((x - 1,),)), faces, ((fmpq(-2), fmpq(2)),), (witness,))

    assert proof_failures(up_to(fmpq(9, 10))) == []
    assert fails(up_to(fmpq(1)), "may be reached after 0 s")


def test_each_face_is_needed_where_it_stands(proof):
    assert proof_failures(proof) == []
    matrix, offset = proof.faces.matrix, proof.faces.offset
    for n in range(len(offset)):
        moved = (*offset[:n], offset[n] - fmpq(1, 2), *offset[n + 1 :])
        assert fails(replace(proof, faces=Affine(matrix, moved)), "may be reached")


def test_a_face_that_is_turned_or_missing_is_caught(proof):
    (first, *others), offset = proof.faces.matrix, proof.faces.offset
    turned = (first[0] + fmpq(1, 10), first[1])
    assert fails(replace(proof, faces=Affine((turned, *others), offset)), "may be reached")
    assert fails(replace(proof, faces=Affine(tuple(others), offset[1:])), "a face that it lacks")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda face, weight: (face, weight * 11 // 10), "may be reached after 0 s"),
        (lambda face, weight: (face, weight * 9 // 10), "may be reached after 0 s"),
        (lambda face, weight: (face, -weight), "negative"),
        (lambda face, weight: (face + 1000, weight), "a face that it lacks"),
        (lambda face, weight: (-1, weight), "a face that it lacks"),
    ],
)
def test_a_changed_multiplier_is_caught(proof, change, cause):
    assert fails(with_first_multipliers(proof, change), cause)


def test_a_changed_step_is_caught(proof):
    first, *later = proof.slices[0].timelines[0].steps
    assert fails(with_timeline(proof, steps=(4 * first, *later)), "may be reached")
    assert fails(with_timeline(proof, steps=(0, *later)), "does not go forward")
    assert fails(with_timeline(proof, steps=(2**70, *later)), "out of range")
    assert fails(with_timeline(proof, steps=tuple(later)), "do not fit together")
    assert fails(with_slice(proof, tick=proof.slices[0].tick * 2), "may be reached")
    assert fails(with_slice(proof, tick=-proof.slices[0].tick), "out of range")
    assert proof_failures(with_slice(proof, tick=fmpq(10) ** 400))


def test_instants_that_all_hold_prove_nothing_between_or_after_them(proof):
    line = proof.slices[0].timelines[0]
    ends = (line.multipliers[0], line.multipliers[-1])
    assert fails(with_timeline(proof, steps=(sum(line.steps),), multipliers=ends), "after 0 s")
    cut_short = with_timeline(proof, steps=line.steps[:3], multipliers=line.multipliers[:4])
    assert fails(cut_short, "too soon")


def test_changed_dynamics_and_limits_are_caught(proof):
    ranged = bool(proof.system.disturbances)
    assert proof_failures(replace(proof, system=swing(ranged, damping=fmpq(45, 100))))
    assert fails(replace(proof, system=swing(ranged, damping=fmpq(-1, 2))), "Lyapunov")
    assert fails(replace(proof, system=swing(ranged, limit=fmpq(98, 100))), "may be reached")
    assert fails(replace(proof, system=swing(ranged, limit=0)), "equilibrium is unsafe")
    first, second = proof.system.dynamics
    x = first.context().gen(0)
    for dynamics, cause in (
        ((first + x**2 / 10**9, second), "expected affine"),
        ((first, second + fmpq(1, 10)), ""),
        ((first, 0 * second), "do not fit together"),
    ):
        assert fails(replace(proof, system=replace(proof.system, dynamics=dynamics)), cause)
    more = replace(proof.system, unsafe=(*proof.system.unsafe, (ring(2).gen(1) - 2,)))
    assert fails(replace(proof, system=more), "do not fit together")


def test_a_false_lyapunov_matrix_or_no_witness_is_caught(proof):
    w = proof.slices[0].lyapunov
    for false in (tuple(tuple(-v for v in row) for row in w), ((fmpq(1),), (fmpq(0), fmpq(99)))):
        assert fails(with_slice(proof, lyapunov=false), "Lyapunov")
    assert proof_failures(with_slice(proof, lyapunov=((fmpq(0),), (fmpq(0), fmpq(0)))))
    assert fails(replace(proof, slices=()), "no witnesses")


@pytest.mark.parametrize("proof", [True], indirect=True)
def test_what_covers_the_inside_of_a_range_is_checked(proof):
    system, line = proof.system, proof.slices[0].timelines[0]
    assert fails(with_slice(proof, nodes=2), "may be reached")
    assert fails(with_slice(proof, nodes=10**6), "out of range")
    assert fails(with_slice(proof, clearance=fmpq(1000)), "Lyapunov")
    assert fails(with_timeline(proof, multipliers=tuple(m[:1] for m in line.multipliers)), "end")
    ends_only = tuple((m[0], m[-1]) for m in line.multipliers)
    assert fails(with_timeline(proof, multipliers=ends_only), "may be reached")
    wider = replace(system, disturbances=((fmpq(8, 10), fmpq(11, 10)),))
    assert proof_failures(replace(proof, system=wider))
    gain, (first, second) = ring(3).gen(2), system.dynamics
    for dynamics, cause in (((first, second + gain), "moves"), ((first * gain, second), "affine")):
        assert fails(replace(proof, system=replace(system, dynamics=dynamics)), cause)


def test_the_guards_box_must_lie_in_the_proofs(proof):
    def failures(box):
        return list(certificate_failures(Certificate((Guard("B", (proof,), box),))))

    assert failures(BOX) == failures(((fmpq(-1), fmpq(1)), BOX[1])) == []
    for box in ((BOX[0], (fmpq(-2), fmpq(5))), ((fmpq(-4), fmpq(3)), BOX[1]), BOX[:1]):
        assert failures(box) == ["B: the guard's box reaches outside the box that was proved"]
    assert proof_failures(replace(proof, box=((fmpq(-3000), fmpq(3000)), BOX[1])))


def test_it_is_stored_and_read_back(proof, tmp_path):
    certificate, path = Certificate((Guard("B", (proof,), BOX),)), tmp_path / "certificate.json"
    path.write_text(certificate_text(certificate))
    assert read_certificate(path) == certificate
    document = json.loads(path.read_text())
    document["guards"][0]["proofs"][0]["slices"][0]["timelines"][0]["multipliers"][0][0] = "0:0.5"
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"timelines\[0\].multipliers\[0\]\[0\]: expected faces"):
        read_certificate(path)


@pytest.mark.parametrize("nodes", [2, 3, 8])
def test_each_enclosure_holds_the_matrix_exponential(nodes):
    centred, random = Centred.of(swing(True), BOX), np.random.default_rng(nodes)
    with ctx.workprec(BITS):
        found = slices_of(centred)
        (middle, spread), (part, _) = centred.part(0, len(found)), found[0]
        flow = Flow(middle, spread, part.lyapunov, part.clearance, nodes, fmpq(1, 16))
        rows, limit = Rows(flow, centred.limits[0]), floats(centred.limits[0])[0]
        for _ in range(200):
            start, length = map(int, random.integers((0, 1), (100, 20)))
            across, along = random.uniform(size=2)
            a = floats(middle) + (2 * across - 1) * floats(spread)
            true = limit @ expm(a * (start + along * length) / 16)
            ends = (start, start + length)
            corners = np.array([rows.across(t, 2).tolist() for t in ends], dtype=float)
            chord = np.array([1 - across, across]) @ np.tensordot([1 - along, along], corners, 1)
            allowed = max(float(rows.between_values(t, 2)) for t in ends)
            assert abs(true - chord).sum() <= allowed + float(rows.between_instants(*ends))
            assert abs(true).sum() <= float(rows.ever_after(start))


def test_a_real_lyapunov_matrix_does_not_pass_for_a_complex_range():
    """This A only turns faster with a real θ, but grows with an imaginary one."""
    middle, spread = fmpq_mat([[-1, 0], [0, -1]]), fmpq_mat([[0, 1], [-1, 0]])
    identity = ((fmpq(1),), (fmpq(0), fmpq(1)))
    Flow(middle, spread, identity, fmpq(1), 4, fmpq(1))
    with pytest.raises(ValueError, match="Lyapunov"):
        Flow(middle, spread, identity, fmpq(101, 100), 4, fmpq(1))


def test_a_ball_that_says_nothing_is_never_passed_over():
    for balls in ([arb(0), arb.nan()], [arb.nan(), arb(0)], [arb(0), arb(0, 5)]):
        assert not largest(balls) < 1
