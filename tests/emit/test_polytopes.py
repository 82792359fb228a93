"""Polytope guards, in C and numba, against exact arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from freqguard.emit import plan
from freqguard.emit.guards import operation_counts, render_guards
from freqguard.emit.loading import load_generated
from freqguard.errors import InputError
from freqguard.proof.algebra import rational

PRECISIONS = ["float64", "float32"]


def largest_faces(proofs, states):
    points = fmpq_mat([[*map(rational, state), 1] for state in states])
    rows = [[*r, b] for p in proofs for r, b in zip(p.faces.matrix, p.faces.offset, strict=True)]
    return [max(values) for values in (points * fmpq_mat(rows).transpose()).tolist()]


def excess(values, proofs, states):
    wanted = largest_faces(proofs, states)
    return np.array([float(rational(v) - w) for v, w in zip(values, wanted, strict=True)])


def on_faces(proofs, precision, repeats=1):
    """States within rounding of each face, near the point where it is closest to the origin."""
    rows = np.array(
        [[*map(float, row)] for proof in proofs for row in proof.faces.matrix] * repeats
    )
    offsets = np.array([float(b) for proof in proofs for b in proof.faces.offset] * repeats)
    near = np.random.default_rng(0).normal(0, 0.02, rows.shape)
    steps = -((rows * near).sum(1) + offsets) / (rows**2).sum(1)
    return (near + steps[:, None] * rows).astype(precision)


def assert_sound_and_tight(values, proofs, states, precision):
    above = excess(values, proofs, states)
    assert above.min() > 0
    assert above.max() < 5 * (states.shape[1] + 1) ** 1.5 * np.finfo(precision).eps


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("flags", ["-O0", "-O2", "-O2 -march=native"])
def test_c_on_every_face(made_up, library, precision, flags):
    bundle = made_up.polytopes(7, [[25], [1], [2, 3, 12]], precision=precision)
    built = library(bundle, *flags.split())
    for mode, guard in enumerate(bundle.certificate.guards, 1):
        states = on_faces(guard.proofs, precision, repeats=5)
        for values in (built.each(guard.name, states), built.batch(guard.name, states)):
            assert_sound_and_tight(values, guard.proofs, states, precision)
        for band, proof in enumerate(guard.proofs):
            values = built.each("guard", states, mode, band)
            assert_sound_and_tight(values, [proof], states, precision)
    assert built.c.plant_selftest() == 0


@pytest.mark.parametrize(("size", "faces"), [(1, [2]), (10, [5, 24]), (64, [301])])
def test_c_and_numba_at_any_size(made_up, library, written, size, faces):
    bundle = made_up.polytopes(size, [faces], precision="float32")
    proofs = bundle.certificate.guards[0].proofs
    states = on_faces(proofs, "float32")
    built, python = (
        library(bundle, "-O1", "-march=native"),
        load_generated(written(bundle), "guards"),
    )
    for values in (built.each("B_d1", states), built.batch("B_d1", states)):
        assert_sound_and_tight(values, proofs, states, "float32")
    for values in (map(python.B_d1, states), python.B_d1_batch(states)):
        assert_sound_and_tight(list(values), proofs, states, "float64")
    values = [python.guard(1, len(faces) - 1, state) for state in states.astype(float)]
    assert_sound_and_tight(values, proofs[-1:], states, "float64")
    assert built.c.plant_selftest() == 0
    for bad in (np.nan, np.inf, -np.inf, 11.001, -10.001):
        states = np.diag([bad] * size)
        found = [built.each("B_d1", states), built.batch("B_d1", states), python.B_d1_batch(states)]
        assert (np.array([*found, list(map(python.B_d1, states))]) == 1).all()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_bound_is_needed_and_enough_where_terms_cancel(
    made_up, library, precision, monkeypatch
):
    big = fmpq(10_000, 7)
    proofs = [made_up.polytope([[big, -big - fmpq(1, 3), big / 3]], [-big * 3])]
    bundle = made_up.bundle([proofs], precision=precision)
    free = np.random.default_rng(0).uniform(9, 10, (2000, 2))
    last = 9 - 3 * (free[:, 0] - free[:, 1] * float(1 + 1 / (3 * big)))
    states = np.column_stack([free, last]).astype(precision)[last < 11]
    assert excess(library(bundle, "-O0").each("B_d1", states), proofs, states).min() > 0

    def as_it_is(weights, offset, sizes, form):
        return tuple(map(form.round, (offset, *weights)))

    monkeypatch.setattr(plan, "raised_face", as_it_is)
    values = library(bundle, "-O0").each("B_d1", states)
    assert any(v <= 0 < w for v, w in zip(values, largest_faces(proofs, states), strict=True))


def test_polytopes_and_polynomials_share_a_folder(made_up, library, written, exact):
    (curved,) = made_up.random(3, [(2, 4, 1)]).certificate.guards[0].proofs
    (flat,) = made_up.polytopes(3, [[9]]).certificate.guards[0].proofs
    bundle = made_up.bundle([[flat], [curved, flat]])
    states = np.random.default_rng(0).normal(size=(20, 3))
    wanted = pytest.approx([float(exact([curved, flat])(x)) for x in states], rel=1e-9)
    built = library(bundle, "-O1")
    assert built.batch("B_d2", states) == wanted
    assert built.each("B_d2", states) == wanted
    assert load_generated(written(bundle), "guards").B_d2_batch(states) == wanted
    assert built.c.plant_selftest() == 0


def test_states_without_weight_cost_nothing_but_must_be_in_the_box(made_up, library, written):
    proofs = [made_up.polytope([[0, 1, 0, 0], [0, 0, 0, -2]], [-1, -1])]
    bundle = made_up.bundle([proofs, [made_up.polytope([[0, 0, 0, 0]], [-1])]])
    assert operation_counts(bundle)["B_d1"]["multiplications"] == 4
    states = [[9, 0.5, 9, 0], [9, 0, 9, -3], [12, 0, 0, 0], [0, 0, np.nan, 0]]
    built, python = library(bundle, "-O1"), load_generated(written(bundle), "guards")
    for values in (
        built.each("B_d1", states),
        built.batch("B_d1", states),
        python.B_d1_batch(states),
    ):
        assert values == pytest.approx([-0.5, 5, 1, 1])
    assert built.c.plant_selftest() == 0


def test_the_selftest_finds_a_safe_state_far_from_the_middle_of_the_box(made_up):
    corner = made_up.polytope([[-1, 0], [1, -1], [0, 1]], [8, 0, -9])
    example = render_guards(made_up.bundle([[corner]]))["example.c"]
    x, y = (float(line.split(",")[0]) for line in example.splitlines() if "Hz */" in line)
    assert 8 < x < y < 9


def test_operation_counts(made_up):
    counts = operation_counts(made_up.polytopes(3, [[4, 5]]))["B_d1"]
    work = {"multiplications": 27, "additions": 27, "comparisons": 6 + 8, "terms": 36}
    assert counts == work | {"bands": 2, "faces": 9}


def test_faces_that_could_overflow_or_do_not_fit_are_refused(made_up):
    with pytest.raises(InputError, match="can overflow float32"):
        render_guards(made_up.polytopes(3, [[4]], precision="float32", reach=10**39))
    proof = made_up.polytope([[1, 2]], [-1])
    for matrix in ((), ((fmpq(1),),)):
        broken = replace(proof, faces=replace(proof.faces, matrix=matrix))
        with pytest.raises(InputError, match="2 states"):
            render_guards(made_up.bundle([[broken]]))
