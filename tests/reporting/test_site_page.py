"""A case as a site's engineer writes it: in MW and ranges, with a boost and polytope guards."""

import json
import shlex
import shutil
from functools import partial

import pytest

from freqguard.case import load_case
from freqguard.design.modes import Modes
from freqguard.emit.bundle import FORMAT, read_manifest
from freqguard.emit.hashes import seal, sha256
from freqguard.errors import InputError
from freqguard.files import records
from freqguard.jobs.stress import stress
from freqguard.reporting.case.design_runs import DesignRuns, proved_models
from freqguard.reporting.case.limits import contradictions
from freqguard.reporting.case.regions import regions_section
from freqguard.reporting.guard_values import Guards
from freqguard.verification.derivation import corners_of

pytestmark = pytest.mark.slow

RESPONSE = "grid.governors[1].response_mw_per_hz"


def rows(made, first):
    return [row for row in made.page.rows if row and row[0] == first]


def test_ranges_and_corners_are_in_the_users_units(site):
    assert "at 2 corners of the case's ranges" in site.result.findings[0]
    assert "a loss of 95 MW" in site.result.findings[0]
    response, sensitivity = rows(site, RESPONSE)
    assert "only searched" in response[1] and response[2:] == ["200 to 210", "200", "210"]
    assert sensitivity[1:3] == ["200", "210"]
    energy = site.page.row("grid.stored_energy_mws")
    assert energy[1:3] == ["proved throughout, in 2 bands", "4,000 to 5,000"]
    assert "polytopes of up to" in site.page.row("Guards")[1]
    assert site.page.row("Proofs")[1].startswith("Passed: 8 ")


def test_defaults_are_apart_from_what_was_written(site):
    _, written, defaults = (cell.replace("\u00a0", " ") for cell in site.page.row("safety"))
    assert written == "limit_hz = 0.5,  loss_mw = 95 (loss_pu = 0.095),  offset_hz = 0.03"
    assert defaults == "surplus_pu = 0.095,  margin_hz = 0"


def test_the_runs_start_at_the_offset_and_name_their_law(site):
    frequency, _, power, _ = (site.page.curves("recovery", "0,0", n) for n in range(4))
    assert frequency["supervisor"]["y"][0] == site.page.curves("responses", "", 0)["mode 1"]["y"][0]
    assert frequency["supervisor"]["y"][0] == 49.97
    assert max(power["supervisor"]["y"]) == pytest.approx(45, abs=0.1)
    assert site.page.row("design loss, 95 MW", "no support")[2] == "ideal"
    assert site.page.row("supervisor")[1] == "sampled"


def test_the_switch_is_where_generate_said(site):
    figures = read_manifest(site.folder).figures
    _, reads, acts, after = site.page.row("design loss, 95 MW")
    entry = figures["entries"][0]
    assert 50 - float(reads) == pytest.approx(entry["called_hz"], abs=0.01)
    assert 50 - float(acts) == pytest.approx(entry["acts_hz"], abs=0.01)
    assert float(after) == pytest.approx(entry["acts_s"], abs=0.025)
    assert (
        f"widest safe one is {int(figures['fixed_deadband_hz'] * 1e3) / 1e3:.3f}" in site.page.text
    )
    allowances = read_manifest(site.folder).supervisor.allowances
    assert site.page.row("in all")[1] == f"{1e3 * sum(part.hz for part in allowances):.2f}"


def test_power_past_a_tenth_of_the_rating_gets_no_tick(site):
    assert site.result and site.result.verdict == "Proved and verified, with warnings."
    assert "turbine is asked for 15.0% of its rating" in site.result.findings[-1]
    peak = site.page.row("turbine: peak added power")
    assert peak[1:3] == ["rating 300 MW, limit 45 MW", "45 MW (15.0%)"]
    assert [cell.split()[1:] for cell in peak[3:]] == [["MW", "(15.0%)"]] * 2
    # With a = -0.08 and b·c = a, a held boost fades as exp(-0.08 t): to half in 8.66 s.
    boost = site.page.row("turbine", "45 MW (15.0%)")
    assert float(boost[4]) == pytest.approx(8.66, abs=0.2)
    assert "emulation" not in site.page.plots


def test_each_corner_and_band_is_checked_with_its_own_guard(site):
    corners, guards = corners_of(read_manifest(site.folder), "site"), Guards(site.folder)

    class WrongAtOne:
        def accepts(self, mode, model):
            return guards.accepts(mode, model) if model != 2 else lambda x: x[:, 0] > -0.6

    def found(guards):
        return [line for runs in proved_models(corners, guards) for line in contradictions(runs)]

    assert found(guards) == []
    assert {line.partition(", a guard")[0] for line in found(WrongAtOne())} == {
        "At corner 2, H = 4 s"
    }


def test_a_crossing_under_stress_is_bad_and_can_be_replayed(
    site, make_page, cli, tmp_path, monkeypatch
):
    case = (site.folder.parent / "case.toml").read_text()
    (tmp_path / "weak.toml").write_text(case.replace("[200, 210]", "[60, 210]"))
    monkeypatch.setattr(
        "freqguard.jobs.stress.stress", partial(stress, against=tmp_path / "weak.toml")
    )
    result = make_page(shutil.copytree(site.folder, tmp_path / "a copy")).result
    assert not result and "Do not rely" in result.verdict
    command = result.findings[0].partition("This replays the worst: freqguard ")[2]
    assert cli(*shlex.split(command))[0] == 1


def test_the_pages_command_replays_the_worst_run(site, cli, monkeypatch):
    monkeypatch.chdir(site.folder.parent)
    _, printed, _ = cli(*shlex.split(site.page.row("The worst run")[1])[1:], "--json")
    clearance = f"{1e3 * json.loads(printed)['clearance_hz']:.1f} mHz"
    assert site.page.row("Least clearance")[1] == clearance


def test_what_was_not_checked_is_not_claimed(site, make_page, tmp_path, monkeypatch):
    """Another revision's folder, with a boast in its manifest and a stray copy of its C."""
    copy = shutil.copytree(site.folder, tmp_path / "copy")
    manifest = records.read_document(copy / "manifest.json", FORMAT, "a manifest")
    source = (copy / "guards.c").read_text() + "/* another revision */\n"
    for name in ("guards.c", "guards (1).c"):
        (copy / name).write_text(source)
    manifest["files"]["guards.c"] = sha256(source.encode())
    manifest["proved"]["assumptions"] = ["Nothing at all is assumed."]
    manifest |= {"revision": "0" * 16, "seal": seal(manifest)}
    (copy / "manifest.json").write_text(records.dump(manifest, FORMAT))

    def refusing(folder, **options):
        raise InputError("a run is too long")

    monkeypatch.setattr("freqguard.jobs.stress.stress", refusing)
    made = make_page(copy)
    assert made.result and "by its hashes alone" in made.result.verdict
    assert "NOT derived again" in made.page.row("Code")[1]
    assert "guards (1).c" in made.page.row("Warning")[1]
    assert "Warning: The stress test could not be run: a run is too long" in made.result.findings
    assert "Nothing at all" not in made.page.text and "no crossing" not in made.page.text


def test_a_grid_with_one_state_has_no_plane_to_draw():
    lags = {"governor_time_s": 0, "turbine_time_s": 0}
    case = {
        "name": "no_lags",
        "grid": {"nominal_hz": 50, "inertia_s": 4, "damping": 1, "droop": 0.05, **lags},
        "safety": {"limit_hz": 0.5, "loss_pu": 0.1},
        "turbine": {"model": "battery", "time_s": 0},
        "modes": [{}, {"k_droop": -0.1}],
    }
    (about,) = regions_section([DesignRuns(Modes(load_case(case)), None)]).blocks
    assert "only state" in about
