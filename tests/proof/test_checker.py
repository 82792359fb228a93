"""The checker, on proofs small enough to write by hand."""

import random
from dataclasses import replace

import pytest
import sympy
from flint import fmpq

from freqguard.proof.algebra import Affine, ring
from freqguard.proof.certificate import Barrier, Proof, Reduction, Squares, System, Witness
from freqguard.proof.checker import flaw, proof_failures
from freqguard.proof.conditions import Condition, conditions, fields, in_coordinates, merged, pieces
from freqguard.proof.semidefinite import is_semidefinite

(X,) = ring(1).gens()
ONE = ring(1).constant(1)


def square(weight, base, factors=()):
    return Squares(factors, (base,), ((fmpq(weight),),))


def decay():
    """x' = −x never takes |x| ≤ 1 to |x| ≥ 2."""
    system = System((-X,), ((X**2 - 4,),), initial=((1 - X**2,),))
    witnesses = {
        "flow 1": Witness(fmpq(0), (square(2, X),), (0 * ONE,)),
        "unsafe 1": Witness(fmpq(3), (square(1, ONE, (0,)),), ()),
        "initial 1": Witness(fmpq(0), (square(1, ONE, (0,)),), ()),
    }
    return Proof(system, Barrier(Affine.identity(1), X**2 - 1, witnesses))


def with_witness(proof, name, witness):
    witnesses = {k: v for k, v in (proof.barrier.witnesses | {name: witness}).items() if v}
    return replace(proof, barrier=replace(proof.barrier, witnesses=witnesses))


def test_a_true_proof_passes():
    assert proof_failures(decay()) == []


def test_an_identity_that_needs_a_negative_square_fails():
    unstable = replace(decay(), system=replace(decay().system, dynamics=(X,)))
    forged = with_witness(unstable, "flow 1", Witness(fmpq(0), (square(-2, X),), (0 * ONE,)))
    assert proof_failures(forged) == [
        "condition 'flow 1' fails: a Gram matrix is not positive semidefinite"
    ]


def test_touching_the_unsafe_set_is_not_safe():
    touching = replace(decay(), system=replace(decay().system, unsafe=((X**2 - 1,),)))
    forged = with_witness(touching, "unsafe 1", Witness(fmpq(0), (square(1, ONE, (0,)),), ()))
    assert proof_failures(forged) == ["condition 'unsafe 1' fails: its floor is not positive"]


def test_a_negative_floor_cannot_pay_for_an_identity():
    witness = Witness(fmpq(-1), (square(1, X),), ())
    assert flaw(Condition("any", X**2 - 1), witness) == "its floor is not positive"


@pytest.mark.parametrize("name", ["flow 1", "unsafe 1", "initial 1"])
def test_no_condition_can_be_left_out(name):
    assert proof_failures(with_witness(decay(), name, None)) == [
        f"condition '{name}' fails: it has no witness"
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"coordinates": Affine(((fmpq(0),),), (fmpq(0),))},
        {"coordinates": Affine.identity(2)},
        {"polynomial": ring(2).gens()[1]},
    ],
)
def test_parts_that_do_not_fit_fail_without_a_crash(change):
    assert proof_failures(replace(decay(), barrier=replace(decay().barrier, **change)))


def test_a_factor_must_be_one_of_the_inequalities():
    witness = Witness(fmpq(3), (square(1, ONE, (5,)),), ())
    assert "do not fit" in proof_failures(with_witness(decay(), "unsafe 1", witness))[0]


def test_only_the_two_sides_of_a_band_are_merged():
    assert list(merged([(X - 1,), (-2 - X,)])) == [((X - 1) * (X + 2),)]
    for unsafe in ([(X + 1,), (1 - X,)], [(X,), (-X,)], [(X - 1,), (-2 - 2 * X,)]):
        assert list(merged(unsafe)) == unsafe


def test_a_disturbance_is_taken_at_its_ends_only_where_it_is_affine():
    x, affine, curved = ring(3).gens()
    ranges = ((fmpq(1), fmpq(2)), (fmpq(-1), fmpq(1)))
    found = list(fields(System((affine * x + curved**2,), (), disturbances=ranges)))
    y, kept = ring(2).gens()
    assert [field.dynamics for field in found] == [(y + kept**2,), (2 * y + kept**2,)]
    assert all(field.ranges == (1 - kept**2,) for field in found)


def test_each_claim_has_its_own_conditions_and_pieces():
    system = replace(decay().system, domain=(3 - X,))

    def names(claim):
        return {c.name: len(c.inequalities) for c in conditions(system, X**2 - 1, claim)}

    assert names("global") == {"flow 1": 0, "unsafe 1": 1, "initial 1": 1}
    assert names("until_exit") == {"flow 1": 1, "unsafe 1": 2, "initial 1": 2}
    assert {"boundary 1", "initial 1 inside 1"} < names("confined").keys()
    local = Proof(system, replace(decay().barrier, claim="until_exit"))
    assert [piece.polynomial for piece in pieces(local)] == [X**2 - 1, X - 3]


def test_a_change_of_coordinates_moves_the_dynamics_and_the_sets():
    moved = in_coordinates(System((X**2,), ((X - 1,),)), Affine(((fmpq(2),),), (fmpq(3),)))
    assert moved.dynamics == ((X - 3) ** 2 / 2,)
    assert moved.unsafe == (((X - 5) / 2,),)


@pytest.mark.parametrize("seed", range(60))
def test_semidefiniteness_agrees_with_the_characteristic_polynomial(seed):
    generator, size = random.Random(seed), 4
    factor = sympy.Matrix(size, generator.randint(2, 5), lambda *_: generator.randint(-3, 3))
    nudge = sympy.Rational(generator.choice([-1, 0, 1]), 10**30)
    matrix = factor * factor.T + nudge * sympy.eye(size)
    # A symmetric matrix has no negative eigenvalue exactly when these all are ≥ 0.
    truth = all(coefficient >= 0 for coefficient in (-matrix).charpoly().all_coeffs())
    assert is_semidefinite([[fmpq(v.p, v.q) for v in row] for row in matrix.tolist()]) == truth


def test_a_zero_pivot_with_a_row_beside_it_is_indefinite():
    assert not is_semidefinite([[fmpq(0), fmpq(1)], [fmpq(1), fmpq(10**9)]])


def shadowed(shadow_rate, projection):
    shadow = System((shadow_rate,), decay().system.unsafe)
    reduction = Reduction(projection, shadow, Affine.identity(2), {})
    return proof_failures(Proof(replace(decay().system, initial=()), decay().barrier, reduction))


def test_a_shadow_that_could_escape_in_finite_time_proves_nothing():
    assert "the reduced model is not linear" in shadowed(X**3, Affine.identity(1))
    assert "the reduced model is not linear" not in shadowed(-X, Affine.identity(1))


def test_a_projection_of_the_wrong_size_fails():
    assert "do not fit" in shadowed(-X, Affine.identity(2))[0]
