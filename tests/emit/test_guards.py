"""The rendered C, and rendering itself."""

import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq

from freqguard.design.results import Statement
from freqguard.emit.bundle import State
from freqguard.emit.guards import operation_counts, render_guards
from freqguard.emit.loading import load_generated
from freqguard.errors import InputError
from freqguard.proof.algebra import ring
from freqguard.proof.certificate import Certificate

MIXED = [(3, 6, 1), (4, 4, 3), (2, 2, 2)]


@pytest.fixture(scope="module")
def mixed(made_up):
    return made_up.random(4, MIXED)


@pytest.fixture(scope="module")
def mixed_c(mixed, library):
    return library(mixed, "-O2", "-march=native")


def test_c_numba_and_exact_arithmetic_agree(mixed, mixed_c, written, exact):
    states = np.random.default_rng(0).normal(size=(37, 4))
    python = load_generated(written(mixed), "guards")
    for mode, guard in enumerate(mixed.certificate.guards, 1):
        wanted = pytest.approx([float(exact(guard.proofs)(x)) for x in states], rel=1e-9)
        assert mixed_c.each(guard.name, states) == wanted
        assert mixed_c.batch(guard.name, states) == wanted
        assert getattr(python, f"{guard.name}_batch")(states) == wanted
        for band, proof in enumerate(guard.proofs):
            wanted = pytest.approx([float(exact([proof])(x)) for x in states], rel=1e-9)
            assert mixed_c.each("guard", states, mode, band) == wanted
            assert [python.guard(mode, band, x) for x in states] == wanted
    for mode, band in [(0, 0), (4, 0), (-1, 0), (1, 1), (2, 3), (2, -1), (2**31 - 1, 0)]:
        assert mixed_c.each("guard", [[0] * 4], mode, band) == 1
        assert python.guard(mode, band, np.zeros(4)) == 1


@pytest.mark.parametrize("count", [0, 1, 3, 15, 16, 17, 64, 65])
def test_a_batch_of_any_length(mixed_c, count):
    states = np.random.default_rng(count).normal(size=(count, 4))
    assert mixed_c.batch("B_d2", states) == pytest.approx(mixed_c.each("B_d2", states), rel=1e-9)


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("flags", ["-O0", "-O2 -march=native"])
def test_only_states_in_the_box_can_be_safe(made_up, library, precision, flags):
    bundle = made_up.one_piece(ring(2).constant(-1), precision=precision, reach=fmpq(1, 10))
    above = np.array(0.1, precision)  # either precision rounds 1/10 up
    inside = [-np.nextafter(above, -above), 0, 0.1099]
    outside = [-above, 0.1101, np.nan, np.inf, -np.inf]
    states = [[a, b] for a in inside + outside for b in inside + outside]
    safe = np.array([a in inside and b in inside for a, b in states])
    built = library(bundle, *flags.split())
    for values in (built.each("B_d1", states), built.batch("B_d1", states)):
        assert (values[safe] < 0).all()
        assert (values[~safe] == 1).all()


def odd_polynomials():
    (t,), (u, v, w) = ring(1).gens(), ring(3).gens()
    return [u * 0, w - 1, u * v * w - 1, t**16 - t**3 - 1, (u**2 + v**2 + w**2) ** 8 - 1]


@pytest.mark.parametrize("polynomial", odd_polynomials(), ids=range(5))
def test_sparse_and_degenerate_polynomials(made_up, library, written, exact, polynomial):
    bundle = made_up.one_piece(polynomial)
    states = np.random.default_rng(0).normal(size=(9, polynomial.context().nvars()))
    wanted = [float(exact(bundle.certificate.guards[0].proofs)(x)) for x in states]
    built, python = library(bundle, "-O1"), load_generated(written(bundle), "guards")
    found = [built.each("B_d1", states), built.batch("B_d1", states), map(python.B_d1, states)]
    for values in found:
        assert list(values) == pytest.approx(wanted, rel=1e-8)
    assert built.c.plant_selftest() == 0


def test_two_cases_link_into_one_cpp_program(made_up, written, compile_c, tmp_path):
    first = written(made_up.random(3, [(3, 6, 1)], name="north"))
    second = written(made_up.random(2, [(2, 2, 1)], name="south", precision="float32"))
    (tmp_path / "main.cpp").write_text(
        f'#include "{first}/guards.h"\n#include "{second}/guards.h"\n'
        "int main() { north_real x[north_STATES] = {0}; south_real y[south_STATES] = {0};\n"
        "return !(north_B_d1(x) < 0 && south_guard(1, 0, y) < 0); }\n"
    )
    compile_c("-O2", "-c", first / "guards.c", "-o", tmp_path / "north.o")
    sources = [tmp_path / "north.o", "-xc++", tmp_path / "main.cpp", second / "guards.c"]
    compile_c("-O2", *sources, "-o", tmp_path / "both", compiler=["c++"])
    assert subprocess.run(tmp_path / "both").returncode == 0
    files = (first / "guards.c", first / "selftest.c", first / "example.c")
    compile_c("-O2", "-march=native", "-fsyntax-only", "-xc++", *files, compiler=["c++"])


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_fast_math_is_refused(mixed, written, compile_c, flag):
    done = compile_c(flag, "-fsyntax-only", written(mixed) / "guards.c", check=False)
    assert done.returncode != 0
    assert "Compile without fast-math" in done.stderr


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_selftest_passes_under_sanitizers(made_up, written, compile_c, precision):
    folder = written(made_up.random(3, [(3, 6, 1), (2, 2, 2)], precision=precision))
    flags = ("-O1", "-march=native", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    compile_c(*flags, folder / "guards.c", folder / "selftest.c", "-o", folder / "selftest")
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    assert subprocess.run(folder / "selftest", env=environment).returncode == 0


def test_the_selftest_names_a_damaged_guard(mixed, written, compile_c):
    folder = written(mixed)
    before, table = (folder / "guards.c").read_text().split("plant_table_B_d2_1_0[]")
    table = table.replace("down */\n    ", "down */\n    1e-6 + ", 1)
    (folder / "guards.c").write_text(f"{before}plant_table_B_d2_1_0[]{table}")
    compile_c(folder / "guards.c", folder / "selftest.c", "-o", folder / "selftest")
    assert subprocess.run(folder / "selftest").returncode == 2


@pytest.mark.skipif(not shutil.which("cmake"), reason="there is no CMake")
def test_cmake_builds_the_example_and_the_selftest(made_up, written):
    folder = written(made_up.random(2, [(2, 4, 1)]))
    for command in ("cmake -S . -B build", "cmake --build build", "ctest --test-dir build"):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    assert b": proved safe" in subprocess.check_output(folder / "build" / "example")


@pytest.mark.skipif(not shutil.which("cmake"), reason="there is no CMake")
def test_two_cases_in_one_cmake_project_each_have_a_header(made_up, written, tmp_path):
    for name, size in (("north", 2), ("south", 3)):
        (tmp_path / f"case {size}").mkdir()
        written(made_up.polytopes(size, [[4]], name=name), tmp_path / f"case {size}")
    (tmp_path / "CMakeLists.txt").write_text(
        'cmake_minimum_required(VERSION 3.13)\nproject(both C)\nadd_subdirectory("case 2")\n'
        'add_subdirectory("case 3")\nadd_executable(both main.c)\n'
        "target_link_libraries(both PRIVATE north_guards south_guards)\n"
    )
    (tmp_path / "main.c").write_text(
        '#include "guards.h"\n#include "north/guards.h"\n#include "south/guards.h"\n'
        "int main(void) { const double x[south_STATES] = {0};\n"
        "return !(north_B_d1(x) < 0 && south_B_d1(x) < 0); }\n"
    )
    for command in ("cmake -S . -B build", "cmake --build build", "build/both"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize("name", ["a", "the_longest_name_that_a_case_may_have_40"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_every_line_of_c_fits_100_columns(made_up, written, compile_c, name, precision):
    (curved,) = made_up.random(12, [(4, 6, 1)]).certificate.guards[0].proofs
    (flat,) = made_up.polytopes(12, [[3]]).certificate.guards[0].proofs
    bundle = made_up.bundle([[curved, flat]], name=name, precision=precision)
    states = (State("n" * 150, "Hz"),) * 12
    sources = sorted(
        written(replace(bundle, manifest=replace(bundle.manifest, states=states))).glob("*.[ch]")
    )
    assert max(len(line) for path in sources for line in path.read_text().splitlines()) <= 100
    compile_c("-O1", "-fsyntax-only", *sources)


@pytest.mark.parametrize("flags", ["-O2", "-O3 -march=native"])
def test_the_guards_need_no_library_and_no_writable_data(made_up, written, compile_c, flags):
    folder = written(made_up.polytopes(10, [[8], [9, 3]]))
    compile_c(
        *flags.split(), "-fno-stack-protector", "-c", folder / "guards.c", "-o", folder / "g.o"
    )
    kinds = {
        line.split()[-2] for line in subprocess.check_output(["nm", folder / "g.o"]).splitlines()
    }
    assert kinds <= {b"T", b"t", b"r"}


def test_the_header_says_how_the_models_are_ordered(mixed):
    corners = ({}, {"grid.droop": 0.05}, {"grid.droop": 0.06})
    ranged = replace(mixed, manifest=replace(mixed.manifest, corners=corners))
    assert "3 models: corner by corner" in render_guards(ranged)["guards.h"]
    assert "3 models: one for each band of inertia" in render_guards(mixed)["guards.h"]


def test_users_text_stays_text(made_up, written, compile_c):
    bundle = made_up.random(6, [(2, 2, 1)])
    names = ("double", "ω", "x_{1}", "lambda", "*/ x /*", '"""\\N??/\n#error |')
    proved = Statement(names[4], {"B_d1": names[5] * 30}, names, names)
    states = tuple(State(name, name) for name in names)
    folder = written(
        replace(bundle, manifest=replace(bundle.manifest, states=states, proved=proved))
    )
    compile_c(folder / "guards.c", folder / "example.c", "-o", folder / "example")
    assert names == load_generated(folder, "guards").STATES
    assert all(path.read_bytes().isascii() for path in folder.glob("*.[ch]"))


def test_the_bytes_do_not_depend_on_the_hash_seed(mixed):
    code = (
        "import pickle, sys\n"
        "from freqguard.emit.guards import render_guards\n"
        "sys.stdout.buffer.write(pickle.dumps(render_guards(pickle.load(sys.stdin.buffer))))"
    )
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        command = [sys.executable, "-c", code]
        output = subprocess.check_output(command, input=pickle.dumps(mixed), env=environment)
        assert pickle.loads(output) == render_guards(mixed)


def test_operation_counts(made_up):
    (u,) = ring(1).gens()
    counts = operation_counts(made_up.one_piece(u**2 - 1))["B_d1"]
    # z, e, e², s, error, slope, e·slope, and two in u·u; then their sums, and the bound's.
    assert (counts["multiplications"], counts["additions"], counts["terms"]) == (9, 8, 2)


def test_a_bundle_whose_parts_disagree_is_refused(mixed):
    manifest, guard = mixed.manifest, mixed.certificate.guards[0]
    faults = {
        "C identifier": replace(mixed, manifest=replace(manifest, name="a-b")),
        "3 states": replace(mixed, manifest=replace(manifest, states=manifest.states[1:])),
        "is named": replace(mixed, certificate=Certificate((replace(guard, name="B()"),))),
        "distinct": replace(mixed, certificate=Certificate((guard, guard))),
        "no proof": replace(mixed, certificate=Certificate((replace(guard, proofs=()),))),
    }
    for message, bundle in faults.items():
        with pytest.raises(InputError, match=message):
            render_guards(bundle)
