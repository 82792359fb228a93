"""Polytopes against the matrix exponential: nothing unsafe passes, and little else fails."""

import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import block_diag, expm
from scipy.optimize import linprog

from freqguard.errors import NoProofError
from freqguard.proof.algebra import Affine, rational, ring
from freqguard.proof.certificate import System
from freqguard.synthesis.linear.task import corners
from freqguard.synthesis.polytope import search
from freqguard.synthesis.polytope.search import Targets, find_polytope
from freqguard.synthesis.values import proof_value

GRID = [[-0.125, 7.5, 0], [0, -3, 3], [-3, 0, -10]]
MATRICES = {
    "grid": GRID,
    "stiff": [[-0.125, 7.5, 0, 1], [0, -3, 3, 0], [-3, 0, -10, 0], [-900, 0, 0, -9000]],
    "repeated poles": [[-1, 2, 0], [0, -1, 2], [0, 0, -1]],
    "light swing": [[-1, 1, 0], [0, -0.15, 3], [0, -3, -0.15]],
    "idle states": block_diag(GRID, [[-0.01]], [[-0.01]]),
}


def system_of(a, gains=None):
    """Its equilibrium is at 1 in each state. The first state's rate has the gain."""
    size, exact = len(a), tuple(tuple(map(rational, row)) for row in a)
    variables, (x, y, *_) = ring(size + bool(gains)).gens(), ring(size).gens()
    first, *others = Affine(exact, (fmpq(0),) * size)([v - 1 for v in variables[:size]])
    return System(
        (first * (variables[size] if gains else 1), *others),
        ((fmpq(1, 2) - x,), (x - 2,), (1000 * y - 1400,)),  # the last is in other units
        disturbances=(tuple(map(rational, gains)),) if gains else (),
    )


def solved(system, tolerance=0.01):
    states = 1 + np.random.default_rng(0).uniform(-0.6, 0.6, (3000, system.size))
    used = np.max([end.room_used(states) for end in corners(system)], axis=0)
    targets = Targets(states[used < 1], tolerance, states[used < 0.995])
    proof = find_polytope(system, ((fmpq(0), fmpq(2)),) * system.size, targets)
    return proof, states, used


def most_used(proof, a):
    """The largest share of any limit's room that any state of the polytope ever uses."""
    faces, offsets = np.array(proof.faces.matrix, float), np.array(proof.faces.offset, float)
    oracle, random = corners(proof.system)[0], np.random.default_rng(1)
    times = np.concatenate([np.geomspace(1e-6, 1e-2, 50), np.linspace(0, 25, 5000)])
    rows = (oracle.normals / oracle.room[:, None] @ expm(a * times[:, None, None])).reshape(
        -1, len(a)
    )
    vertices = [
        linprog(-row, faces, -offsets, bounds=(0, 2)).x for row in random.choice(rows[:3000], 60)
    ]
    return (rows @ (np.array(vertices) - 1).T).max()


@pytest.mark.parametrize("name", MATRICES)
def test_no_vertex_is_unsafe_and_the_essential_states_are_kept(name):
    a = np.array(MATRICES[name], float)
    proof, states, used = solved(system_of(a))
    assert 0.99 < most_used(proof, a) < 1
    value = proof_value(proof)
    assert (value(states[used < 0.99]) <= 0).all()
    assert (value(states[used >= 1]) > 0).all()
    assert value(np.ones((1, len(a)))) == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize(("gains", "slices"), [((0.95, 1.05), 1), ((0.6, 1.3), 2)])
def test_every_gain_inside_a_range_is_safe(gains, slices):
    proof, states, used = solved(system_of(GRID, gains), 0.02)
    assert len(proof.slices) >= slices
    for gain in np.linspace(*gains, 5):
        assert most_used(proof, np.diag([gain, 1, 1]) @ GRID) < 1
    assert (proof_value(proof)(states[used < 0.97]) <= 0).all()


def test_states_that_play_no_part_have_no_weight_but_are_boxed():
    proof, _, _ = solved(system_of(MATRICES["idle states"]))
    assert not any(any(row[3:]) for row in proof.faces.matrix)
    assert proof_value(proof)(np.array([[1, 1, 1, 2.1, 1], [1, 1, 1, np.nan, 1]])).tolist() == [
        1,
        1,
    ]


def test_a_box_that_is_safe_throughout_needs_no_face():
    states = np.ones((1, 3))
    box = ((fmpq(99, 100), fmpq(101, 100)),) * 3
    proof = find_polytope(system_of(GRID), box, Targets(states, 0.01, states))
    assert proof.faces == Affine(((fmpq(0),) * 3,), (fmpq(-1),))


@pytest.mark.parametrize(
    ("a", "cause"),
    [
        ([[0.1, 1], [-1, 0]], "unstable"),
        ([[0, 1], [-1, 0]], "unstable"),
        ([[0, 1], [0, -1]], "no polytope"),
    ],
)
def test_a_mode_that_does_not_settle_is_refused(a, cause):
    states = np.ones((1, 2))
    with pytest.raises(NoProofError, match=cause):
        find_polytope(system_of(a), ((fmpq(0), fmpq(2)),) * 2, Targets(states, 0.01, states))


def test_the_search_stops_at_its_limit_of_faces(monkeypatch):
    monkeypatch.setattr(search, "_MOST_FACES", 5)
    with pytest.raises(NoProofError, match="over 5 faces"):
        solved(system_of(GRID))


def test_faces_at_their_finest_leave_room_for_interpolating_across_a_range(monkeypatch):
    """A bound on that error as large as is allowed, and states that need the finest faces."""
    init = search.Rows.__init__

    def with_the_largest_miss(rows, flow, limit):
        init(rows, flow, limit)
        rows._miss = rows._miss.max(search.MISS)

    monkeypatch.setattr(search.Rows, "__init__", with_the_largest_miss)
    system, edge = system_of(-np.eye(2), gains=(0.99, 1.01)), np.array([[1.9985, 1.0]])
    short = fmpq(6, 100_000)  # the box alone stops this far short of a limit
    proof = find_polytope(system, ((short, 2 - short),) * 2, Targets(edge, 0.01, edge))
    assert proof_value(proof)(edge) <= 0
