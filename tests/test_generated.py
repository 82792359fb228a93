"""The committed output, tested as its users run it, against the matrix exponential."""

import ctypes
import json
import os
import re
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import freqguard
from freqguard.case import case_to_table
from freqguard.emit.bundle import read_bundle
from freqguard.emit.loading import load_generated
from freqguard.models import linear_plant
from freqguard.proof.algebra import terms
from freqguard.proof.conditions import pieces

MODES = {"four_bus": 5, "four_bus_paper": 5, "great_britain": 3}
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]
# Dense where a nadir can be, with the first milliseconds for the turbine's fastest modes.
TIMES = np.concatenate(
    [np.geomspace(1e-6, 1e-2, 30), np.arange(0, 8, 0.004), np.arange(8, 90, 0.1)]
)


def closed_loop(root, name, mode):
    """At the first corner, with the deadband and the standing offset worked out by hand."""
    corner = json.loads((root / "generated" / name / "manifest.json").read_text())["corners"][0]
    case = freqguard.load_case(root / "examples" / f"{name}.toml").at(corner)
    grid, offset = case.grid, case.safety.offset_hz
    a, b = linear_plant(case, False).closed_loop(mode)
    gain = 1 / (grid.droop * grid.nominal_hz)
    standing = grid.damping * offset / grid.nominal_hz + gain * max(offset - grid.deadband_hz, 0)
    push = b * (case.safety.loss_pu + standing)
    push[2] -= gain * grid.deadband_hz / grid.governor_time_s
    return case, a, np.linalg.solve(a, -push)


def trajectory(a, rest, start, step, count):
    move, states = expm(a * step), [start - rest]
    for _ in range(count):
        states.append(move @ states[-1])
    return np.array(states) + rest


@pytest.mark.parametrize("name", [*MODES, "ieee14", "uncertain", "boost"])
def test_it_is_what_todays_generator_makes_of_its_example(shipped, root, name):
    assert freqguard.verify(shipped(name), strict=True).failures == ()
    stored = dict(read_bundle(shipped(name)).manifest.case)
    example = case_to_table(freqguard.load_case(root / "examples" / f"{name}.toml"))
    for table in ("grid", "safety", "turbine", "modes"):
        assert stored[table] == example[table]


def test_the_readme_gives_each_box(shipped):
    rows = re.findall(r"^\| \d+ \|.*", (shipped("four_bus") / "README.md").read_text(), re.M)
    listed = np.array([re.findall(r"(\S+) to (\S+)", row) for row in rows], dtype=float)
    guards = json.loads((shipped("four_bus") / "certificate.json").read_text())["guards"]
    exact = [[[float(Fraction(end)) for end in ends] for ends in guard["box"]] for guard in guards]
    np.testing.assert_allclose(listed.swapaxes(0, 1), exact, rtol=5e-3)


def test_the_hash_seed_changes_nothing(shipped):
    script = (
        "import hashlib, pathlib, sys; from freqguard.emit import bundle, folder; "
        "from freqguard.verification.derivation import refitted; "
        "stored = bundle.read_bundle(pathlib.Path(sys.argv[1])); "
        "files = folder.render_folder(refitted(stored, '')); "
        "print(hashlib.sha256(repr(files).encode()).hexdigest())"
    )
    command = [sys.executable, "-c", script, shipped("four_bus_paper")]
    digests = {
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in ("1", "2")
    }
    assert len(digests) == 1


@pytest.mark.parametrize(
    ("name", "mode"), [(name, k) for name, count in MODES.items() for k in range(1, count + 1)]
)
def test_no_unsafe_state_reads_as_safe(shipped, root, name, mode):
    case, a, rest = closed_loop(root, name, mode)
    views = np.array([expm(a * time)[0] for time in TIMES]).T
    below, above = case.safety.below_hz + rest[0], case.safety.above_hz - rest[0]

    def load(states):
        futures = ((chunk - rest) @ views for chunk in np.array_split(states, 50))
        return np.concatenate([np.maximum(-f.min(1) / below, f.max(1) / above) for f in futures])

    random, (_, first, first_rest) = np.random.default_rng(mode), closed_loop(root, name, 1)
    _, last, last_rest = closed_loop(root, name, len(case.modes))
    falling = trajectory(first, first_rest, 0 * rest, 0.01, 400)
    visited = np.vstack([falling, trajectory(last, last_rest, falling[30], 0.1, 400)])
    spread = np.ptp(visited, axis=0) * random.choice([0.003, 0.03, 0.2], (30_000, 1))
    spread[:, 4:] *= 0.1
    near = random.choice(visited, 30_000) + spread * random.normal(size=spread.shape)
    # Scaling about the equilibrium scales the load, which puts states right at the boundary.
    near_loads = load(near)
    on_edge = (near - rest) / near_loads[:, None]
    loads = 1 + random.normal(size=(4, len(near))) * np.array([[1e-3], [1e-2], [3e-2], [0.3]])
    loads = abs(loads)
    states = (rest + loads[:, :, None] * on_edge).reshape(-1, len(rest))
    guard = getattr(load_generated(shipped(name), "guards"), f"B_d{mode}_batch")
    accepted = guard(states) <= 0
    loads = loads.ravel()
    assert len(states) >= 100_000
    assert not (accepted & (loads >= 1)).any()
    # One polynomial for a whole band of inertia refuses much that is safe at the band's lowest,
    # most of all in a mode that can hardly hold the design loss.
    at_edge, share = (5, 0.05 if mode == 1 else 0.4) if case.ranges else (50, 0.6)
    assert (accepted & (loads > 0.97)).sum() > at_edge
    assert (guard(near[near_loads < 1]) <= 0).mean() > share


def deadband(shipped, root, name, mode):
    _, a, rest = closed_loop(root, name, 1)
    states = trajectory(a, rest, 0 * rest, 1e-4, 8000)
    values = getattr(load_generated(shipped(name), "guards"), f"B_d{mode}_batch")(states)
    return -states[np.argmax(values > 0) - 1, 0]


@pytest.mark.parametrize(
    ("name", "mode", "least", "exact"),
    [
        ("four_bus_paper", 2, 0.335, 0.3410),
        ("four_bus_paper", 3, 0.430, 0.4351),
        *(
            ("four_bus", mode, 0.97 * exact, exact)
            for mode, exact in zip((2, 3, 4, 5), (0.3312, 0.4237, 0.4129, 0.4723), strict=True)
        ),
    ],
)
def test_deadbands_are_tight_and_never_too_wide(shipped, root, name, mode, least, exact):
    assert least <= deadband(shipped, root, name, mode) <= exact


@pytest.mark.parametrize(
    ("name", "mode", "least", "exact"),
    [
        ("four_bus_paper", 1, 15.25, 15.74),
        ("four_bus_paper", 3, 35, 39.64),
        ("four_bus", 1, 22, 23.19),
    ],
)
def test_the_windows_out_of_mode_5(shipped, root, name, mode, least, exact):
    (_, first, first_rest), (_, a, rest) = (closed_loop(root, name, k) for k in (1, 5))
    falling = trajectory(first, first_rest, 0 * rest, 1e-4, 4000)
    entry = np.argmax(falling[:, 0] < -0.3)
    states = trajectory(a, rest, falling[entry], 0.01, 5000)
    accepted = getattr(load_generated(shipped(name), "guards"), f"B_d{mode}_batch")(states) <= 0
    closes = np.flatnonzero(accepted)[-1]
    assert accepted[200:closes].all()
    assert least <= 1 + entry * 1e-4 + closes * 0.01 <= exact


def test_two_cases_link_into_one_program_as_c_and_as_cpp(shipped, tmp_path):
    names = ["four_bus", "great_britain"]
    calls = "".join(
        f"{name}_supervisor {name}; {name}_supervisor_init(&{name});\n"
        f"wrong += {name}_supervisor_step(&{name}, {name}_NOMINAL_HZ, {name}_ROTOR_HZ) != 1;\n"
        for name in names
    )
    includes = "".join(f'#include "{shipped(name)}/supervisor.h"\n' for name in names)
    main = tmp_path / "main.c"
    main.write_text(f"{includes}int main(void) {{ int wrong = 0;\n{calls}return wrong; }}\n")
    sources = [shipped(name) / file for name in names for file in ("guards.c", "supervisor.c")]
    for compiler in (["cc", "-std=c99"], ["c++", "-x", "c++"]):
        subprocess.run([*compiler, *STRICT, main, *sources, "-o", tmp_path / "both"], check=True)
        assert subprocess.run([tmp_path / "both"]).returncode == 0


def test_the_cmake_project_builds_and_its_self_tests_pass(shipped, tmp_path):
    if subprocess.run("command -v cmake", shell=True, capture_output=True).returncode:
        pytest.skip("cmake is not installed")
    subprocess.run(["cmake", "-S", shipped("four_bus_paper"), "-B", tmp_path], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    done = subprocess.run(["ctest"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "out of 3" in done.stdout


def test_c_numba_and_sympy_agree(shipped, root, tmp_path):
    folder, library = shipped("four_bus"), tmp_path / "guards.so"
    subprocess.run(
        ["cc", "-O1", "-shared", "-fPIC", folder / "guards.c", "-o", library], check=True
    )
    in_c = ctypes.CDLL(str(library)).four_bus_B_d3
    in_c.restype = ctypes.c_double
    in_numba = load_generated(folder, "guards").B_d3

    def number(value):
        return sympy.Rational(int(value.p), int(value.q))

    def in_sympy(piece, state):
        x = sympy.Matrix([sympy.Rational(Fraction(value)) for value in state])
        matrix = sympy.Matrix([list(map(number, row)) for row in piece.coordinates.matrix])
        z = matrix * x + sympy.Matrix(list(map(number, piece.coordinates.offset)))
        entries = {powers: number(value) for powers, value in terms(piece.polynomial).items()}
        return sympy.Poly.from_dict(entries, *sympy.symbols(f"z:{len(z)}"))(*z)

    _, a, rest = closed_loop(root, "four_bus", 1)
    parts = list(pieces(read_bundle(folder).certificate.guards[2].proofs[0]))
    for state in trajectory(a, rest, 0 * rest, 0.15, 4):
        exact = float(max(in_sympy(piece, state) for piece in parts))
        for value in (in_c(state.ctypes.data_as(ctypes.c_void_p)), in_numba(state)):
            assert 0 <= value - exact < 1e-8
