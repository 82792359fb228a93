"""Folders that version 0.2.0 wrote keep working. Never write folders-0.2.0.tar.xz again.

| `type4` | polynomials; a type-4 turbine with ranges of wind and inertia |
| `ranged32` | polytopes in float32; a hydro grid with ranges and a reserve; two sources |
| `fleets` | polytopes; two fleets with different deadbands that share a reserve; a battery |
| `problem` | prajna_jadbabaie_disturbed |
| `forged_*` | only the records of true proofs that are not about their cases |
"""

import json
import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest

import freqguard

pytestmark = pytest.mark.filterwarnings("ignore:.*NOT derived again")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    base = tmp_path_factory.mktemp("second")
    with tarfile.open(Path(__file__).with_name("folders-0.2.0.tar.xz")) as archive:
        archive.extractall(base, filter="data")
    return base


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("name", ["type4", "ranged32", "fleets", "problem"])
def test_a_folder_verifies_and_upgrades(stored, tmp_path, name):
    before = contents(stored / name)
    freqguard.upgrade(stored / name, tmp_path)  # which verifies it first
    check = freqguard.verify(tmp_path, strict=True)
    assert (check.failures, check.warnings) == ((), ())
    assert contents(tmp_path)["certificate.json"] == before["certificate.json"]
    assert contents(stored / name) == before


@pytest.mark.slow
def test_the_stored_supervisor_loads_and_holds_the_limit(stored, cli):
    output = freqguard.load(stored / "type4")
    assert output.guards.B_d2([0.0] * len(output.states)) < 0
    assert output.supervisor.Supervisor().step(50.0, output.supervisor.ROTOR_HZ) in (1, 2)
    assert cli("simulate", stored / "type4")[0] == 0  # with no support, it crosses by 80 mHz


def test_export_ships_the_stored_code_and_says_how_it_was_checked(stored, tmp_path, cli):
    pytest.importorskip("ziglang")
    folder, file = stored / "ranged32", tmp_path / "old.fmu"
    status, _, err = cli("export", folder, "-o", file, "--strict")
    assert status == 1 and "freqguard upgrade" in err and not file.exists()
    status, out, _ = cli("export", folder, "-o", file, "--platform", "linux64")
    assert status == 0 and "NOT derived again" in out.splitlines()[1]
    with zipfile.ZipFile(file) as archive:
        for name in ("guards.c", "guards.h", "supervisor.c", "supervisor.h"):
            assert archive.read(f"sources/{name}") == (folder / name).read_bytes()


def test_load_says_how_the_code_was_checked(stored):
    with pytest.warns(UserWarning, match="NOT derived again") as caught:
        assert not freqguard.load(stored / "problem").derived
    assert caught[0].filename == __file__
    with pytest.raises(freqguard.NoProofError, match="not loaded: the code was not derived"):
        freqguard.load(stored / "problem", strict=True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("forged_box", "B_d1: from within its box, the proved model may stray"),
        ("forged_corner", "corner 1 (grid.droop = 0.05556, grid.transient_droop = 0.3) is not"),
    ],
)
def test_a_true_proof_about_another_plant_fails(stored, name, cause):
    (failure,) = freqguard.verify(stored / name).failures
    assert cause in failure


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid.transient_droop": 0.24}, "is not"),
        ({"grid.transient_droop": 0.6}, "is not"),
        ({"grid.droop": 0.045}, "is not"),
        ({"grid.water_time_s": 0.5}, "the first is stronger"),
        ({"grid.transient_droop": 0.3}, "the first is stronger"),
    ],
)
def test_a_corner_is_worked_out_from_the_case(stored, tmp_path, change, cause):
    path = shutil.copytree(stored / "ranged32", tmp_path / "copy") / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["corners"][0] |= change
    path.write_text(json.dumps(manifest))
    (failure,) = freqguard.verify(path.parent).failures
    assert failure.startswith("manifest.json: 'corners' must be") and failure.endswith(cause)
