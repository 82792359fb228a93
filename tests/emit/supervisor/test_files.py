"""The supervisor's C as text, and templates that follow whatever the logic needs."""

import shutil
import subprocess
from dataclasses import replace

import pytest

from freqguard.emit.bundle import read_bundle
from freqguard.emit.folder import render_folder
from freqguard.emit.supervisor import files
from freqguard.emit.supervisor.state import Member, parts
from freqguard.verification.derivation import refitted


@pytest.fixture(scope="module")
def bundle(shipped):
    return refitted(read_bundle(shipped("four_bus_paper")), "case")


def write(bundle, folder, **changes):
    rendered = render_folder(replace(bundle, manifest=replace(bundle.manifest, **changes)))
    for name, text in rendered.items():
        (folder / name).write_text(text, encoding="utf-8")
    return rendered


@pytest.mark.parametrize("name", ["a", "n" * 40])
def test_it_fits_the_page_and_the_logic_comes_before_the_tables(bundle, tmp_path, compile_c, name):
    rendered = write(bundle, tmp_path, name=name)
    for file in ("supervisor.h", "supervisor.c", "supervisor_selftest.c"):
        assert max(map(len, rendered[file].splitlines())) <= 100
    source = rendered["supervisor.c"]
    assert source.index("_supervisor_step(") < source.index("] = {")
    compile_c("-fsyntax-only", *tmp_path.glob("super*.c"))


def test_as_cpp_it_shows_only_prefixed_names(bundle, tmp_path, compile_c):
    if not shutil.which("c++"):
        pytest.skip("there is no C++ compiler")
    write(bundle, tmp_path, name="a")
    compile_c("-c", tmp_path / "supervisor.c", "-o", tmp_path / "s.o", compiler=("c++", "-xc++"))
    listed = subprocess.check_output(["nm", "-g", "--defined-only", tmp_path / "s.o"], text=True)
    names = {line.split()[-1] for line in listed.splitlines()}
    assert "a_supervisor_step" in names and all(n.startswith("a_supervisor_") for n in names)


@pytest.mark.parametrize("macro", ["FREQGUARD_NO_MAIN", "a_NO_MAIN"])
def test_the_selftest_runs_from_a_unity_build_with_a_main_of_its_own(
    bundle, tmp_path, compile_c, macro
):
    write(bundle, tmp_path, name="a")
    units = "".join(f'#include "{unit}.c"\n' for unit in ("supervisor", "guards"))
    main = '#include "supervisor_selftest.c"\nint main(void) { return a_supervisor_selftest(); }\n'
    (tmp_path / "all.c").write_text(units + main)
    compile_c(f"-D{macro}", "-DFREQGUARD_NO_VECTORS", tmp_path / "all.c", "-o", tmp_path / "all")
    assert subprocess.run([tmp_path / "all"], check=False).returncode == 0


def test_the_templates_serve_any_logic(bundle, tmp_path, compile_c, monkeypatch):
    """This one reads hardly any constant, and has members of other kinds."""
    logic = (
        "LAST = 2  # of three\n\n\n"
        "def init(s: State) -> None:\n"
        "    s.grid[1][LAST] = BAND_EDGES[X_d_omega]\n"
        "    s.seen = not s.seen\n"
    )
    more = [Member("grid", "real", (2, 3), "two ways"), Member("seen", "bool", 0, "or not")]
    monkeypatch.setattr(files, "logic_text", lambda: logic)
    monkeypatch.setattr(files, "parts", lambda c: parts(c) | {"State": parts(c)["State"] + more})
    rendered = write(bundle, tmp_path)
    compile_c("-O1", "-c", tmp_path / "supervisor.c", "-o", tmp_path / "s.o")
    assert "#define LAST 2 /* of three */" in rendered["supervisor.c"]
    assert '("grid", np.float64, (2, 3))' in rendered["supervisor.py"]
