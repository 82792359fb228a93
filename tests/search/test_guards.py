"""Which kind of guard a case gets, and that its polytopes hold on the case's own model."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import expm

from freqguard.case import case_from_table, case_to_table, example_path, load_case
from freqguard.design.modes import Modes
from freqguard.errors import InputError, NoProofError
from freqguard.proof.certificate import Certificate
from freqguard.proof.checker import certificate_failures
from freqguard.search import guards
from freqguard.search.guards import require_regions, search_guards
from freqguard.synthesis.linear import sizing
from freqguard.synthesis.linear.task import TargetStates
from freqguard.synthesis.values import proof_value


def model(name="four_bus_paper", **changes):
    table = case_to_table(load_case(example_path(name)))
    table |= {"modes": table["modes"][:2], "supervisor": {}}
    for key, values in changes.items():
        table[key] = table.get(key, {}) | values if isinstance(values, dict) else values
    return Modes(case_from_table(table, "case.toml"))


def search(*corners):
    def wanted(corner, band, mode):
        modes = corners[corner]
        states = np.vstack([modes.held(k, band[0]).samples[1][::4] for k in modes.numbers])
        states = states[modes.oracle(mode, band[0]).room_used(states) < 0.99]
        return TargetStates(states, np.ones(len(states)))

    return search_guards(corners, wanted, "several")


@pytest.fixture(scope="module")
def polytopes():
    return search(model(synthesis={"guard": "polytope"}))


@pytest.fixture
def polynomials(monkeypatch, polytopes):
    """Stands in for the solver, with guards that accept this share of what the polytopes do."""

    def answer(share=1, error=None):
        def shrunk(guard):
            (proof,) = guard.proofs
            faces = replace(proof.faces, offset=tuple(v + 1 - share for v in proof.faces.offset))
            return replace(guard, proofs=(replace(proof, faces=faces),))

        def solve(_):
            if error:
                raise error
            return replace(
                polytopes, kind="polynomial", guards=tuple(map(shrunk, polytopes.guards))
            )

        monkeypatch.setattr(guards, "search_polynomials", solve)

    return answer


def test_polytopes_are_as_asked_for_and_reach_the_deadband(polytopes):
    assert (polytopes.kind, polytopes.notes, polytopes.variables) == ("polytope", (), 4)
    assert list(certificate_failures(Certificate(polytopes.guards))) == []
    leg, value = model().held(1, 4), proof_value(polytopes.guards[1].proofs[0])
    assert 0.99 * 0.3410 < -leg.at(leg.last_moment(lambda x: value(x) <= 0))[0] < 0.3410


def test_polynomials_that_reach_enough_are_kept(polynomials):
    polynomials()
    found = search(model())
    assert (found.kind, found.notes) == ("polynomial", ())


def test_polynomials_that_reach_too_little_give_way_unless_the_case_asks_for_them(polynomials):
    polynomials(share=fmpq(9, 10))
    found = search(model())
    assert found.kind == "polytope"
    assert "because polynomials reach only" in found.notes[0]
    for settings in ({"guard": "polynomial"}, {"degree": 4}, {"method": "grow"}):
        assert search(model(synthesis=settings)).kind == "polynomial"


def test_poor_polynomials_are_better_than_none(polynomials, monkeypatch):
    polynomials(share=fmpq(9, 10))
    monkeypatch.setattr("freqguard.synthesis.polytope.search._MOST_FACES", 2)
    found = search(model())
    assert found.kind == "polynomial"
    assert "but with polytopes mode 1 has no guard" in found.notes[0]


def test_polynomials_that_fail_give_way_unless_the_case_asks_for_them(polynomials):
    polynomials(error=NoProofError("mode 2 has no guard: none was found"))
    assert "with polynomials mode 2 has no guard" in search(model()).notes[0]
    with pytest.raises(NoProofError, match=r'case.toml: mode 2 .* guard = "polytope"'):
        search(model(synthesis={"guard": "polynomial"}))


def test_a_case_is_judged_before_solving(polynomials, monkeypatch):
    polynomials(error=AssertionError("the solver was called"))
    monkeypatch.setattr(sizing, "truncation_error", lambda *_: 0.2)
    assert "small enough to solve would reach only" in search(model()).notes[0]
    monkeypatch.setattr(sizing, "most_variables", lambda *_: 3)
    assert "4 states is too large for polynomials" in search(model()).notes[0]
    with pytest.raises(InputError, match='guard = "polytope"'):
        search(model(synthesis={"guard": "polynomial"}))


def test_each_corner_and_band_holds_both_limits_and_the_rotors_floor():
    shared = {"synthesis": {"guard": "polytope"}, "safety": {"rotor_floor_hz": 70.5}}
    corners = [
        model("four_bus", grid={"inertia_s": [4, 4.3]}, **shared),
        model("four_bus", grid={"damping": 1.5}, **shared),
    ]
    found, random = search(*corners), np.random.default_rng(0)
    for mode, guard in enumerate(found.guards, 1):
        places = [(modes, band) for modes in corners for band in modes.case.grid.bands]
        for (modes, band), proof in zip(places, guard.proofs, strict=True):
            assert proof.system == modes.system(mode, band)
            oracle = modes.oracle(mode, random.uniform(*band))
            offsets = random.uniform(*np.array(guard.box, float).T, (500, 10)) - oracle.equilibrium
            # The faces are −1 at the equilibrium, so this puts each state on the boundary.
            offsets /= np.maximum(1 + proof_value(proof)(oracle.equilibrium + offsets), 1)[:, None]
            rows = oracle.normals @ expm(oracle.a * np.linspace(0, 20, 2000)[:, None, None])
            used = (rows @ offsets.T).max(axis=(0, 2)) / oracle.room
            assert len(used) == 3
            assert used[0] > 0.9
            assert used.max() < 1


def test_a_command_that_settles_past_its_limit_is_named():
    modes = model(
        "four_bus",
        turbine={"power_limit_pu": 0.005},
        modes=[{"k_inertia": 0, "k_droop": 0}, {"k_inertia": 0, "k_droop": -0.03}],
    )
    with pytest.raises(NoProofError, match=r"mode 2 .* command settles past the limit"):
        require_regions(modes)
