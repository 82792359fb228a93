"""What users wrote against version 0.1.0, and what they stored with it, keeps working."""

import ast
import json
import os
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import freqguard
from freqguard.emit.stored import stored_supervisor

pytestmark = pytest.mark.slow

FOLDERS = ["case", "case32", "banded32", "problem", "problem32"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def swap(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_every_name_is_still_offered(released, tmp_path):
    here = Path(__file__).parent
    freqguard.upgrade(released / "case", tmp_path)
    offered = runpy.run_path(here / "interface.py")["offered"](tmp_path)
    promised = (here / "interface.txt").read_text().splitlines()
    assert len(promised) > 1000
    assert [name for name in promised if name not in offered] == []


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_verifies_and_upgrades(released, tmp_path, name):
    before, check = contents(released / name), freqguard.verify(released / name, strict=True)
    assert (check.failures, check.warnings, check.derived, check.revision) == ((), (), True, None)
    assert check.proved.promises == json.loads(before["manifest.json"])["proved"]["promises"]
    freqguard.upgrade(released / name, tmp_path)
    check = freqguard.verify(tmp_path, strict=True)
    assert check.failures == () and check.revision is not None
    assert contents(tmp_path)["certificate.json"] == before["certificate.json"]
    assert contents(released / name) == before


@pytest.mark.parametrize("name", ["case32", "problem"])
def test_an_edit_to_any_text_is_caught(copy, name):
    folder = copy(name)
    texts = sorted(path for path in folder.iterdir() if path.suffix != ".json")
    for path in texts:
        swap(path, "by freqguard", "by me")
    named = [failure.partition(", line")[0] for failure in freqguard.verify(folder).failures]
    assert named == [path.name for path in texts]


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("supervisor.json", '"hold_samples": 32', '"hold_samples": 31', "constants.hold_samples"),
        ("supervisor.json", '"hz": 0.0\n', '"hz": 1e-6\n', "allowances.hz"),  # in no code or text
        ("manifest.json", '"hold_s": 0.0', '"hold_s": 5.0', "supervisor.json"),
        ("manifest.json", "between 59.5", "between 59.9", "'proved' is not"),
        ("manifest.json", '"noise_hz"', '"meter_time_s": 0.1, "noise_hz"', "cannot have written"),
        ("manifest.json", '"noise_hz"', '"trigger_hz": 0.3, "noise_hz"', "cannot have written"),
        ("manifest.json", '"problem"', '"revision": "0", "problem"', "was changed after"),
    ],
)
def test_an_edit_to_a_record_is_caught(copy, file, old, new, named):
    folder = copy("case32")
    swap(folder / file, old, new)
    assert named in " ".join(freqguard.verify(folder).failures)


def test_a_checkout_with_windows_line_ends_verifies(copy):
    folder = copy()
    for name, content in contents(folder).items():
        (folder / name).write_bytes(content.replace(b"\n", b"\r\n"))
    assert freqguard.verify(folder).failures == ()
    assert stored_supervisor(folder).raised(9) == ("BAD_FREQUENCY", "BEYOND_DESIGN")


def test_another_blas_agrees_and_no_solver_is_imported(released, tmp_path):
    freqguard.upgrade(released / "banded32", tmp_path / "here")
    script = (
        "import sys, freqguard; old, problem, here, there = sys.argv[1:]; "
        "freqguard.upgrade(old, there); "
        "print([freqguard.verify(each, strict=True).failures for each in (problem, here)], "
        "{'SumOfSquares', 'picos', 'qics', 'cvxpy', 'cvxopt', 'clarabel', 'scs', 'mosek', "
        "'highspy'} & sys.modules.keys())"
    )
    folders = [released / "banded32", released / "problem", tmp_path / "here", tmp_path / "there"]
    environment = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
    command = [sys.executable, "-c", script, *folders]
    assert subprocess.check_output(command, env=environment, text=True) == "[(), ()] set()\n"


def test_simulate_screen_and_report_run_the_stored_code(released, root, tmp_path, cli):
    folder, recording = released / "case", root / "examples" / "recordings" / "synthetic_60hz.csv"
    before = contents(folder)
    assert cli("simulate", folder)[0] == 0
    screening = freqguard.screen(folder, recording, jobs=1)
    assert screening.read_all and screening.files[0].events
    for name in ("case", "problem"):
        result = freqguard.report(released / name, tmp_path / f"{name}.html")
        assert result and "derived again from" in result.path.read_text(encoding="utf-8")
    assert contents(folder) == before
    assert str(folder / "supervisor.py") in {
        getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())
    }


def test_export_ships_the_stored_code(released, tmp_path):
    pytest.importorskip("ziglang")
    folder = released / "case32"
    freqguard.export(folder, tmp_path / "old.fmu", platforms=["linux64"])
    with zipfile.ZipFile(tmp_path / "old.fmu") as archive:
        for name in ("guards.c", "guards.h", "supervisor.c", "supervisor.h"):
            assert archive.read(f"sources/{name}") == (folder / name).read_bytes()


def test_only_the_check_of_code_imports_the_frozen_generator(root):
    package = root / "codegen" / "freqguard"
    users = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if "frozen_0_1_0" not in path.parts and "frozen_0_1_0" in path.read_text("utf-8")
    }
    assert users == {"verification/first_release.py"}


def test_the_frozen_generator_takes_only_these_from_live_code(root):
    """What they give is pinned by the stored folders, which it must render byte for byte."""
    taken = {}
    for path in (root / "codegen" / "freqguard" / "frozen_0_1_0").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("freqguard."):
                module = node.module.removeprefix("freqguard.")
                taken.setdefault(module, set()).update(alias.name for alias in node.names)
    assert {module: names for module, names in taken.items() if "frozen" not in module} == {
        "errors": {"InputError"},
        "case": {"Case"},
        "models": {"LinearPlant", "linear_plant"},
        "proof.algebra": {"Affine", "Monomial", "rational", "ring", "terms"},
        "proof.certificate": {"Certificate", "Guard", "Interval"},
        "proof.conditions": {"Piece", "pieces"},
        "design.results": {"Statement"},
        "emit.bundle": {"Bundle"},
    }
