import re
from dataclasses import replace

import pytest

import freqguard
from freqguard.case import load_case
from freqguard.design.checks import check_case
from freqguard.jobs.tune import tune
from freqguard.sizing.tuned_text import tuned_text

pytestmark = pytest.mark.slow

ISLAND = """\
# Ünit "B" trips
name = "island"

[grid]
nominal_hz = 50
base_mva = 2000
stored_energy_mws = 6000  # at night
damping = 1.5
droop = [0.07, 0.08]
governor_time_s = 0.2
turbine_time_s = 2

[safety]
limit_hz = 1.0
loss_mw = 250

[[sources]]
model = "battery"
rating_mw = 100
time_s = 0.1
"""


@pytest.fixture
def tuned(tmp_path):
    def run(text, assurance="searched"):
        if assurance:
            text += "" if "[supervisor]" in text else "\n[supervisor]\n"
            text = text.replace("[supervisor]\n", f'[supervisor]\nassurance = "{assurance}"\n')
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        result = tune(tmp_path / "case.toml", tmp_path / "new.toml")
        return result, result.file.read_text(encoding="utf-8")

    return run


def test_a_case_with_no_modes_gets_the_least_that_generate_accepts(tuned, tmp_path):
    result, text = tuned(ISLAND)
    assert ISLAND in text
    made = freqguard.generate(result.file, tmp_path / "out", guard="polytope")
    assert not [note for note in made.notes if "WARNING" in note]
    case = load_case(result.file)
    half = replace(case.modes[-1], **{k: (v[0] / 2,) for k, v in vars(case.modes[-1]).items()})
    with pytest.raises(freqguard.InputError, match="no mode can hold"):
        check_case(replace(case, modes=(*case.modes[:1] * (len(case.modes) - 1), half)))


def test_by_default_it_aims_for_a_closed_loop_that_can_be_proved(tuned, root, tmp_path):
    text = (root / "tests/proof/loop/site.toml").read_text(encoding="utf-8")
    least, _ = tuned(text)
    result, _ = tuned(text, assurance=None)
    assert result.support["k_droop"] < least.support["k_droop"]
    assert freqguard.generate(result.file, tmp_path / "out").proved.closed_loop


def test_it_refuses_where_the_proof_is_demanded_and_cannot_be_had(tuned):
    with pytest.raises(freqguard.NoProofError, match=r"cannot be proved: .*meter_frame_s"):
        tuned(ISLAND + "[supervisor]\nmeter_frame_s = 0.02\n", assurance="proved")


def test_the_users_kind_of_support_and_its_unit_stay(tuned):
    result, text = tuned(ISLAND + "[[Modes]]\n[[Modes]]\ndroop_percent = 1.7\n")
    assert "Modes" not in text.partition("\n")[2]
    assert re.search(r"(?m)^droop_percent = [0-9.]+  # or k_droop = ", text)
    assert load_case(result.file).modes[-1].k_droop == pytest.approx(
        result.support["k_droop"], 1e-5
    )


def test_sources_share_by_what_they_can_give(tuned):
    result, _ = tuned(ISLAND + '[[sources]]\nmodel = "battery"\npower_limit_mw = 50\n')
    first, second = next(iter(result.support.values()))
    assert first / second == pytest.approx(2, rel=0.02)


def test_a_grid_that_needs_no_support_gets_none(tuned):
    result, _ = tuned(ISLAND.replace("loss_mw = 250", "loss_mw = 150"))
    assert result.kind == "none"
    assert len(load_case(result.file).modes) == 1


def test_if_nothing_holds_the_advice_does(tuned, tmp_path):
    small = ISLAND.replace("rating_mw = 100", "rating_mw = 5").replace("[0.07, 0.08]", "0.08")
    with pytest.raises(freqguard.NoProofError) as caught:
        tuned(small)
    assert not (tmp_path / "new.toml").exists()
    for old in ("rating_mw = 5", "limit_hz = 1.0"):
        new = re.search(old.split()[0] + r" = [0-9.]*[0-9]", str(caught.value))[0]
        assert not tuned(small.replace(old, new))[0].limits.demands.warnings


def test_only_its_own_unedited_file_is_replaced(tuned, tmp_path):
    result, text = tuned(ISLAND.replace("loss_mw = 250", "loss_mw = 150"))
    assert tune(result.file, result.file).file.read_text(encoding="utf-8") == text
    result.file.write_text(text + "# mine\n", encoding="utf-8")
    for taken in (result.file, tmp_path / "case.toml", tmp_path):
        with pytest.raises(freqguard.InputError, match=r"exists|is a folder"):
            tune(tmp_path / "case.toml", taken)
    assert result.file.read_text(encoding="utf-8").endswith("# mine\n")


def test_a_named_file_is_still_found_from_another_folder(case, tmp_path):
    (tmp_path / "cp.txt").touch()
    source, moved = '[turbine]\ncp_table = "cp.txt"\n', (tmp_path, tmp_path / "below")
    assert 'cp_table = "../cp.txt"' in tuned_text(source, case(), case(), [], moved)


def test_a_fleet_that_only_just_suffices_gets_the_tighter_kind_of_guard(tuned, root, tmp_path):
    text = (root / "examples" / "boost.toml").read_text(encoding="utf-8")
    result, _ = tuned(text.replace("loss_mw = 1750", "loss_mw = 1850"))
    assert load_case(result.file).synthesis.guard == "polytope"
    (entry, _) = freqguard.generate(result.file, tmp_path / "out").figures.entries
    assert 0.4 < entry.called_hz < 0.65
    assert not freqguard.simulate(tmp_path / "out", sampled_command=True).crossed_limit


def test_a_standing_droop_stays_and_support_meets_a_ramp_and_a_rate_limit(tuned):
    rules = ISLAND.replace("loss_mw = 250", "loss_mw = 250\nrocof_hz_s = 0.88")
    rules += "ramp_limit_mw_s = 1000\n[supervisor]\nfilter_s = 0.1\n"
    result, _ = tuned(rules + "[[modes]]\nresponse_mw_per_hz = 10\ndeadband_hz = 0.02\n")
    assert {mode.deadband_hz for mode in load_case(result.file).modes} == {(0.02,)}
    found = {row.key: row for row in freqguard.describe(result.file).requirements}
    assert all(row.passes for row in found.values())
    assert found["safety.rocof_hz_s"].worst > 0.85


def test_no_support_that_ends_can_mend_the_settled_deviation(tuned):
    with pytest.raises(freqguard.NoProofError, match=r"settled_hz = 0\.4465"):
        tuned(ISLAND.replace("loss_mw = 250", "loss_mw = 250\nsettled_hz = 0.3"))
