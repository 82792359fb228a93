import json
import sys
from pathlib import Path

import numpy as np
import pytest

from freqguard import InputError
from freqguard.networks.andes_setup import generated_code
from freqguard.networks.trip import STEP_S, record_trip

pytestmark = pytest.mark.slow


@pytest.fixture
def edited(andes, tmp_path):
    """The stock 14-bus json file, changed by a function of its tables."""

    def write(change):
        tables = json.loads(Path(andes.get_case("ieee14/ieee14.json")).read_text())
        change(tables)
        (tmp_path / "grid.json").write_text(json.dumps(tables))
        return tmp_path / "grid.json"

    return write


@pytest.mark.filterwarnings("ignore")
def test_our_stepping_agrees_with_andes_running_the_files_own_trip(andes, live):
    system = andes.load(
        andes.get_case("ieee14/ieee14_gentrip.xlsx"),
        no_output=True,
        default_config=True,
        pycode_path=str(generated_code()),
    )
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm = 6, 1
    system.TDS.config.criteria = 0  # its test of angles counts the tripped machine
    assert system.TDS.run()
    inertias = np.array([8, 0, 10, 10, 10])
    theirs = 60 * system.dae.ts.x[:, system.GENROU.omega.a] @ inertias / inertias.sum()
    ours = 60 + record_trip(live(loads="as_given"), 5).fall_hz
    times = 1 + STEP_S * np.arange(len(ours))
    assert ours == pytest.approx(np.interp(times, system.dae.ts.t, theirs), abs=5e-4)
    assert ours.min() == pytest.approx(59.688, abs=1e-3)


@pytest.mark.parametrize("loads", ["constant_power", "as_given"])
def test_an_injection_speeds_the_machines_as_the_swing_equation_says(live, loads):
    network = live(loads=loads)
    network.advance(1e-4, 10)
    network.advance(0.02, 10)
    # The losses and, if they may, the loads take up some of it.
    expected_hz = 60 * 10 / (2 * 2550) * 0.02
    assert network.frequency_hz - 60 == pytest.approx(expected_hz, rel=0.2)


def test_psse_files_as_people_save_them(andes, live, tmp_path):
    clean = live("ieee14.raw", trip=("genrou_2",))
    for suffix, encoding in (("raw", "utf-16"), ("dyr", "utf-8-sig")):
        text = Path(andes.get_case(f"ieee14/ieee14.{suffix}")).read_text()
        lines = text.replace(", ", ",\u00a0").split("\n")
        text = "\r\n".join([*lines[:6], "", *lines[6:], "", ""])
        (tmp_path / f"my [grid].{suffix.upper()}").write_bytes(text.encode(encoding))
    before = sorted(tmp_path.iterdir())
    saved = live(tmp_path / "my [grid].RAW", trip=("GENROU_2",))
    assert (saved.machines, saved.tripped) == (clean.machines, clean.tripped)
    assert [machine.bus for machine in saved.tripped] == ["2"]
    assert sorted(tmp_path.iterdir()) == before


def test_a_50_hz_raw_file_and_a_model_that_andes_lacks(andes, live, tmp_path):
    raw, dyr = (Path(andes.get_case(f"ieee14/ieee14.{s}")).read_text() for s in ("raw", "dyr"))
    (tmp_path / "a.raw").write_text(raw.replace("60.00", "50.00", 1))
    (tmp_path / "b.dyr").write_text(dyr + "\n 1 'MYGOV' 1 0.05 0.3 /\n")
    network = live(tmp_path / "a.raw", dynamics="b.dyr")
    assert network.frequency_hz == pytest.approx(50)
    assert "MYGOV" in network.notes[0]


def test_a_workbook_as_people_lay_it_out(andes, live, tmp_path):
    import openpyxl

    book = openpyxl.load_workbook(andes.get_case("ieee14/ieee14_gentrip.xlsx"))
    settings, machines = book.create_sheet("_config"), book["GENROU"]
    for row in (["Our settings"], [], [" Section", "KEY", "Value "], ["System", "freq", "50"]):
        settings.append(row)
    machines.insert_rows(1, 2)
    machines["A1"], machines["AZ3"], machines["AZ4"] = "Machines", "Owner's note", "new rotor"
    book.save(tmp_path / "grid.xlsx")
    network = live(tmp_path / "grid.xlsx")
    assert (network.nominal_hz, network.stored_mws) == (50, 2550)
    assert network.notes == [
        """Not used, since ANDES does not know them: GENROU's column "Owner's note"."""
    ]


def test_a_governor_at_its_limit_is_reported(live, edited):
    def lower_the_ceiling(tables):
        tables["TGOV1"][0]["VMAX"] = 0.85

    assert record_trip(live(edited(lower_the_ceiling), trip=("GENROU_5",)), 9).saturated == (
        "GENROU_1",
    )


def without_governors(tables):
    del tables["TGOV1"], tables["IEEEG1"]


def at_a_collapsed_voltage(tables):
    for load in tables["PQ"]:
        load.update(p0=100 * load["p0"], vmin=0)


def overloaded(tables):
    for load in tables["PQ"]:
        load["p0"] *= 100


def slack_without_a_machine(tables):
    for name in set(tables) - {"Bus", "PQ", "PV", "Slack", "Shunt", "Line", "Area", "GENROU"}:
        del tables[name]
    del tables["GENROU"][0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (without_governors, "still falling"),
        (at_a_collapsed_voltage, "does not start at rest"),
        (overloaded, "power flow does not converge"),
        (slack_without_a_machine, "infinite bus"),
        (lambda tables: tables["Line"][0].update(bus1=777), "ANDES cannot"),
        (lambda tables: tables["GENROU"][1].update(M="n/a"), "GENROU, entry 2: M must be a number"),
    ],
)
def test_networks_that_give_no_model_are_refused(live, edited, change, cause):
    with pytest.raises(InputError, match=cause):
        record_trip(live(edited(change), trip=("GENROU_5",)), 2)


def test_a_trip_that_the_network_does_not_survive(live):
    with pytest.raises(InputError, match=r"s after it, .*try a smaller trip"):
        record_trip(live(trip=("GENROU_1", "GENROU_2", "GENROU_3", "GENROU_4")), 3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("ieee14 --trip G7", "no running generator is named 'G7'; it has GENROU_1 (bus 1, 81.43"),
        ("ieee14 --bus 99", "has no bus '99'; it has 1, 2, 3"),
        ("ieee14 --turbine W1", "drive train is named 'W1'; it has none"),
        ("ieee14_wt3 --turbine 1 --bus 3", "REGCA1_1 stands at bus 8"),
        ("ieee14_wt3 --turbine 1 --wind 5", "its own rating"),
        ("ieee_39", "did you mean ieee39?"),
        ("ieee39.xlsx", "has no synchronous machine"),
        ("wscc9.raw", "give --dynamics"),
        ("junk.xlsx", "junk.xlsx: ANDES cannot read it"),
        ("junk.json", "junk.json: ANDES cannot read it"),
        ("junk.raw", "junk.raw, line 1: a raw file starts with"),
        ("junk.dyr", "give the raw file"),
        ("ieee14 --limit 59.5", "limit_hz: must be from"),
        ("ieee14 --name 9lives", "C identifier"),
        ("ieee14 -o junk.raw", "exists already"),
        ("junk.json -o junk.json --force", "the network's own file"),
    ],
)
def test_bad_input_gets_one_line(andes, cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    junk = [tmp_path / f"junk.{suffix}" for suffix in ("dyr", "json", "raw", "xlsx")]
    for path in junk:
        path.write_text("not a network\n")
    status, out, err = cli("derive", "-o", "case.toml", *words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert sorted(tmp_path.iterdir()) == junk


def test_without_andes_both_commands_say_how_to_install_it(cli, root, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "andes", None)
    for words in (
        ("derive", "ieee14", "-o", tmp_path / "case.toml"),
        ("simulate", root / "generated" / "four_bus", "--plant", "andes"),
    ):
        message = "freqguard: networks need ANDES, which is not installed: pip install andes\n"
        assert cli(*words) == (2, "", message)


@pytest.mark.parametrize(("meter", "lag_s"), [("bus", 0.12), ("pll", 0)])
def test_a_meter_jumps_with_the_phase_and_then_follows_with_its_lag(live, meter, lag_s):
    network = live(meter=meter)
    network.advance(1e-4, 10)
    network.advance(0.02, 10)
    assert network.metered_hz - 60 > 3 * (network.frequency_hz - 60) > 0
    network.advance(0.8 - lag_s, 10)
    earlier_hz = network.frequency_hz
    network.advance(lag_s, 10)
    assert network.metered_hz == pytest.approx(earlier_hz, abs=0.004)
