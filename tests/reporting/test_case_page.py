import re
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import plotly.graph_objects as go
import pytest
from matplotlib.path import Path as Polygon

import freqguard
from freqguard.case import example_path, load_case
from freqguard.design.modes import Modes
from freqguard.emit.bundle import FORMAT
from freqguard.emit.hashes import seal
from freqguard.files import records
from freqguard.jobs.simulate import simulate
from freqguard.reporting.case import closed_loop
from freqguard.reporting.case.design_runs import DesignRuns
from freqguard.reporting.case.limits import contradictions
from freqguard.simulation.loop import PlantError

pytestmark = pytest.mark.slow


def points(trace):
    return np.array([trace["x"], trace["y"]], float).T


def test_opens_with_the_verdict_and_is_small(four_bus):
    result, text = four_bus.result, four_bus.page.text
    assert result and result.size_bytes == result.path.stat().st_size < 10e6
    proved = result.verification.proved
    order = [result.verdict, result.figures[0], proved.model[1:], *proved.assumptions]
    order += [*proved.not_proved, "1 → 2", f"SHA-256 {result.verification.certificate_sha256}"]
    places = [text.index(words) for words in order]
    assert places == sorted(places) and places[0] < 150
    assert str(four_bus.folder.parent) not in text


@pytest.mark.parametrize(("mode", "exact_hz"), [(2, 0.3312), (3, 0.4238), (4, 0.4129), (5, 0.4723)])
def test_deadbands_stand_beside_independent_exact_values(four_bus, mode, exact_hz):
    guard, exact = map(float, four_bus.page.row(f"1 → {mode}")[1:3])
    assert exact == exact_hz and 0.95 * exact < guard <= exact


def test_the_window_is_shaded_as_tabled(four_bus):
    _, _, guard, exact = four_bus.page.row("5 → 1")
    assert exact == "1.528 to 23.28"
    panel = next(p for p in four_bus.page.plots["leaving"]["views"]["0"] if "5 → 1" in p["title"])
    (shade,) = (shape for shape in panel["layout"]["shapes"] if shape["type"] == "rect")
    assert f"{shade['x0']:.3f} to {shade['x1']:.2f}" == guard
    times, values = points(four_bus.page.plots["leaving"]["traces"][panel["traces"][0]]).T
    clear = abs(values) > 0.01
    assert ((values < 0) == ((shade["x0"] < times) & (times < shade["x1"])))[clear].all()


def test_curves_reach_the_known_nadirs(four_bus):
    curves = four_bus.page.curves("responses", "", 0)
    nadirs = [min(curves[f"mode {k}"]["y"]) - 60 for k in (1, 2, 3, 4)]
    assert nadirs[:2] == pytest.approx([-0.5714, -0.4637], abs=2e-4)
    runs = {name: min(each["y"]) for name, each in four_bus.page.curves("glance", "", 0).items()}
    assert runs["no support"] < 59.5 < runs["supervisor"] < runs["deadband 0.15 Hz"]
    (widest,) = (hz for name, hz in runs.items() if name.startswith("widest safe deadband"))
    assert 59.5 < widest < runs["supervisor"] + 0.01
    assert four_bus.page.row("2", "59.5183")[2:] == ["59.5363", "59.5363"]
    modes = four_bus.page.curves("recovery", "0,0", 1)["supervisor"]["y"]
    assert modes[0] == modes[-1] == 1 and 5 in modes


def test_every_proved_outline_lies_inside_the_exact_one(four_bus):
    views, compared = four_bus.page.plots["regions"]["views"], 0
    assert len(views) == 6 * 4
    for key, panels in views.items():
        for index, panel in enumerate(panels):
            curves = four_bus.page.curves("regions", key, index)
            if "proved region" in curves:
                span = [np.ptp(panel["layout"][axis]["range"]) for axis in ("xaxis", "yaxis")]
                proved = points(curves["proved region"]) / span
                exact = Polygon(points(curves["exact region"]) / span)
                assert exact.contains_points(proved[np.isfinite(proved[:, 0])], radius=3e-3).all()
                compared += 1
    assert compared > 100


def test_every_view_is_valid_plotly_with_data_and_units(four_bus, one_mode):
    for data in (*four_bus.page.plots.values(), *one_mode.page.plots.values()):
        for panel in (panel for view in data["views"].values() for panel in view):
            assert any(len(data["traces"][n]["x"]) > 1 for n in panel["traces"])
            for axis in ("xaxis", "yaxis"):
                assert re.search(r"\(.+\)$", panel["layout"][axis]["title"]["text"])
        go.Figure([data["traces"][n] for n in panel["traces"]], panel["layout"])


def test_recordings_show_their_worst_event_first(four_bus, markup):
    first = next(row for row in four_bus.page.rows if row and row[0].startswith("1. a&b's.csv"))
    lowest = float(four_bus.page.row("a&b's.csv")[3])
    assert float(first[2]) == lowest < 59.5 and "crossed" in first[3]
    assert min(four_bus.page.curves("events", "", 0)["recorded"]["y"]) == pytest.approx(
        lowest, abs=1e-3
    )
    assert markup in four_bus.page.text
    assert not {"img", "b"} & {tag for tag, _ in four_bus.page.tags}


def test_one_mode_no_turbine_bands_and_growth(one_mode):
    page = one_mode.page
    assert one_mode.result and "no switch to time" in page.text and "stays in mode 1" in page.text
    assert {"models", "leaving", "emulation"}.isdisjoint(page.plots)
    assert [panel["title"] for panel in page.plots["recovery"]["views"]["0,0"]][1:] == [
        "Mode",
        "Power of the sources",
    ]
    low, high = (page.curves("regions", f"0,2,{band}", 0)["exact region"] for band in (0, 1))
    assert low["x"] != high["x"]
    assert {"set 1", "the guard"} < page.curves("growth", "0", 0).keys()
    shares = [float(share.strip(" %")) for share in page.row("1")[2].split(",")]
    assert shares == sorted(shares) and shares[0] < shares[-1] <= 100


def test_figures_come_from_the_guards_and_a_crossing_is_a_negative_answer(
    four_bus, cli, parse, tmp_path, monkeypatch
):
    manifest = four_bus.folder / "manifest.json"
    shutil.copy(manifest, tmp_path / "kept.json")
    table = records.read_document(manifest, FORMAT, "a manifest")
    table["figures"]["deadbands"][0]["guard_hz"] = 0.4999
    table["seal"] = seal(table)

    def overloaded(folder, loss, **options):
        return simulate(folder, loss=1.6 * loss, **options | {"duration_s": 3})

    monkeypatch.setattr("freqguard.jobs.simulate.simulate", overloaded)
    monkeypatch.setattr("freqguard.reporting.case.stress._MOST_RUNS", 20)
    try:
        manifest.write_text(records.dump(table, FORMAT))
        status, printed, _ = cli("report", four_bus.folder, "-o", tmp_path / "r.html")
    finally:
        shutil.copy(tmp_path / "kept.json", manifest)
    page = parse(tmp_path / "r.html")
    assert page.row("1 → 2") == four_bus.page.row("1 → 2")
    assert status == 1 and "the limit is crossed under the supervisor" in printed
    assert "Do not rely on this design" in page.text[:200] and "Signature" not in page.text


@pytest.mark.parametrize("only_rival", [True, False])
def test_a_stall_fails_the_design_only_if_it_is_the_supervisors(four_bus, monkeypatch, only_rival):
    def stalling(folder, plant, compare, **options):
        if plant is None and (compare or not only_rival):
            raise PlantError("its rotor has stalled")
        return freqguard.simulate(
            folder, plant=plant, compare=compare, **options | {"duration_s": 3}
        )

    study = DesignRuns(Modes(load_case(example_path("four_bus"))), None)
    trial = next(closed_loop.run_trials(study, partial(stalling, four_bus.folder)))
    assert trial.failed != only_rival and len(trial.runs) == 4
    assert trial.result.plant == ("nonlinear" if only_rival else "linear")
    assert "its rotor has stalled" in closed_loop.closed_loop_section(study, [trial]).blocks[-1]


def test_a_guard_that_beats_the_exact_limit_is_reported():
    class Reckless:
        def accepts(self, mode, model):
            return lambda states: states[:, 0] > -0.43

    case = load_case(example_path("four_bus_paper"))
    found = list(contradictions(DesignRuns(Modes(replace(case, modes=case.modes[:3])), Reckless())))
    assert found == [
        "At H = 4 s, a guard allows the switch to mode 2 too late.",
        "At H = 4 s, a guard allows an unsafe step down from mode 2 to mode 1.",
        "At H = 4 s, a guard allows an unsafe step down from mode 3 to mode 1.",
    ]


def test_a_sooner_trigger_holds_more_and_activates_more(four_bus):
    buys, costs = (four_bus.page.curves("trigger", "", n)["with a trigger"] for n in range(2))
    assert buys["x"] == sorted(buys["x"]) and buys["y"][0] > buys["y"][-1] > 0
    assert costs["x"] == buys["y"] and costs["y"] == sorted(costs["y"], reverse=True)
    counted = four_bus.page.row(f"deadband {buys['x'][0]:g} Hz")[3]
    assert costs["y"][0] == pytest.approx(float(counted.replace(",", "")), rel=0.005)
    assert "The yearly figures are those of" in four_bus.page.text
