"""PSS/E files. Most are checked against a circuit that is worked out here in kV and ohms."""

import cmath
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard import InputError
from freqguard.networks.account import Account
from freqguard.networks.psse.raw import read_raw
from freqguard.networks.psse.reading import read_circuit
from freqguard.networks.trip import record_trip

FILES = Path(__file__).with_name("psse")
RAW, DYR = ((FILES / f"base_100_twin.{suffix}").read_text() for suffix in ("raw", "dyr"))


def circuit_of(text):
    account = Account()
    return read_circuit(read_raw(text, "a.raw"), "a.raw", account), account


def before(text, marker, *lines):
    end = f"0 / END OF {marker}"
    assert end in text
    return text.replace(end, "\n".join([*lines, end]))


@pytest.fixture
def network(live, tmp_path):
    def start(raw=RAW, dyr=DYR, **settings):
        (tmp_path / "a.raw").write_text(raw)
        (tmp_path / "a.dyr").write_text(dyr)
        return live(tmp_path / "a.raw", **{"trip": ("GENROU_1",)} | settings)

    return start


def fall_hz(network, time_s):
    network.trip()
    network.advance(2e-4)
    network.advance(time_s)
    return network.nominal_hz - network.frequency_hz


@pytest.mark.parametrize(
    ("raw", "dyr", "trip"),
    [
        ("base_500", "base_100_twin", "GENROU_1"),
        ("embedded", "base_100_twin", "GENROU_1"),
        ("mixed_ids", "mixed_ids", "GENROU_3"),
        ("version_35", "version_35", "GENROU_3"),
    ],
)
def test_one_network_in_several_forms(live, raw, dyr, trip):
    found = live(FILES / f"{raw}.raw", dynamics=f"{dyr}.dyr", trip=(trip,))
    assert found.tripped[0].output_mw == pytest.approx(53.56 if trip[-1] == "1" else 60, abs=0.005)
    assert (found.stored_mws, found.load_mw) == (7750 if trip[-1] == "1" else 7600, 900)


def test_a_file_on_another_base_falls_as_its_twin(network):
    found = network((FILES / "base_500.raw").read_text())
    assert 50 + record_trip(found, 3).fall_hz.min() == pytest.approx(49.7984, abs=1e-4)
    assert "no solved power flow" in found.notes[0]


def test_free_format_gives_the_same_circuit():
    typed = RAW.replace(",", "  ").replace("'", '"').replace("0.012", "1.2D-2")
    typed = "@!IC, SBASE, REV\n" + typed.replace("\n1  4", "\n1  -4").replace("0 / END", "0/")
    typed = typed.replace("  0.0  0.0  0.0  0.0  1  1  0\n", " / defaults from here on\n")
    ours, plain = circuit_of(typed)[0], circuit_of(RAW)[0]
    assert (ours.buses, ours.loads, ours.branches) == (plain.buses, plain.loads, plain.branches)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 33,", " 30,", "line 1: this is version 30"),
        ("0, 100.00", "1, 100.00", "changes to another case"),
        ("900.0,80.0", "9OO.0,80.0", "line 9: PL must be a number"),
        ("1,4,'1 '", "1,5,'1 '", "line 16: J: the file has no bus 5"),
        ("2,'EAST'", "1,'EAST'", "bus 1 is given twice"),
        ("220.0,3,", "220.0,2,", "no swing bus"),
        (RAW[RAW.index("3,4,'1 '") :], "", "cut short: it ends within the branch data"),
    ],
)
def test_a_faulty_raw_file_is_refused_at_its_line(old, new, cause):
    with pytest.raises(InputError, match=cause):
        circuit_of(RAW.replace(old, new))


BASES_KV, BASE_MVA = (400, 132, 20), 250
VOLTS_KV = [cmath.rect(*polar) for polar in ((408, 0.1), (134, 0.02), (20.6, 0.55))]
RATED_KV, TAPS_KV, SHIFTS_DEG = (410, 138, 21), (420, 140, 21), (3, 0, 30)
LOSS_W, MAGNETISING = 2e5, 0.004  # the latter on 300 MVA and 410 kV


def transformer(count, cw, cz, cm):
    """A solved raw file. Each winding has 0.002 + 0.05j on 300 MVA and the voltage of its tap."""
    taps = [cmath.rect(kv, math.radians(deg)) for kv, deg in zip(TAPS_KV, SHIFTS_DEG, strict=True)]
    inner = np.divide(VOLTS_KV, taps)[:count]
    drawn = inner * np.conj((inner - inner.mean()) / (0.002 + 0.05j)) * 300
    rated_mva = complex(LOSS_W / 1e6, math.sqrt((300 * MAGNETISING) ** 2 - (LOSS_W / 1e6) ** 2))
    drawn[0] += rated_mva * abs(VOLTS_KV[0] / 410) ** 2
    pair, shunt = 0.004 + 0.1j, rated_mva.conjugate() * (400 / 410) ** 2 / BASE_MVA
    on_base = pair * BASE_MVA / 300
    stated = {1: (on_base.real, on_base.imag), 2: (0.004, 0.1), 3: (0.004 * 300e6, abs(pair))}[cz]
    magnetising = (shunt.real, shunt.imag) if cm == 1 else (LOSS_W, MAGNETISING)
    ratios = np.divide(TAPS_KV, {1: BASES_KV, 2: 1, 3: RATED_KV}[cw])
    star = abs(inner.mean()), np.angle(inner.mean(), deg=True)
    rows = [(0, BASE_MVA, 33, 0, 1, 50), (), ()]
    for n in range(count):
        polar = abs(VOLTS_KV[n]) / BASES_KV[n], np.angle(VOLTS_KV[n], deg=True)
        rows.append((n + 1, "'B'", BASES_KV[n], 1 if n else 3, 1, 1, 1, *polar))
    rows += [(0,), *((n + 1, 1, 1, 1, 1, -drawn[n].real, -drawn[n].imag) for n in range(1, count))]
    rows += [(0,), (0,), (1, 1, drawn[0].real, drawn[0].imag), (0,), (0,)]
    rows += [(1, 2, 3 * (count == 3), 1, cw, cz, cm, *magnetising), (*(*stated, 300) * 3, *star)]
    rows += [(ratios[n], RATED_KV[n], SHIFTS_DEG[n]) for n in range(count)]
    return "\n".join(",".join(map(str, row)) for row in [*rows, (0,), ("Q",)])


@pytest.mark.parametrize("windings", [2, 3])
@pytest.mark.parametrize("codes", [(1, 1, 1), (2, 2, 2), (3, 3, 1)])
def test_each_way_to_state_a_transformer_balances(windings, codes):
    circuit, _ = circuit_of(transformer(windings, *codes))
    assert max(map(abs, circuit.surplus().values())) < 1e-9


def test_andes_solves_a_transformer_as_we_balance_it(network):
    raw = transformer(3, 2, 3, 2).replace("'B',132,1", "'B',132,2")
    raw = re.sub(r"\n1,1,[^\n]*", lambda slack: slack[0] + "\n2,1,0,0", raw, count=1)
    found = network(raw, "1 'GENCLS' 1 5 0 /\n2 'GENCLS' 1 5 0 /", trip=("GENCLS_2",))
    assert (found.differences, found.notes) == ([], [])


def solved(extra_mva=(0, 0, 0, 0)):
    """The test grid with a stored power flow, in which each bus also gives `extra_mva`."""
    volts = np.array([cmath.rect(1.02, angle) for angle in (0.01, 0.05, 0.055)] + [1.01])
    series = (volts[:3] - volts[3]) / (0.001 + 0.012j)
    sent = 100 * volts[:3] * np.conj(series + 0.01j * volts[:3]) + extra_mva[:3]
    load = 100 * volts[3] * np.conj(series - 0.01j * volts[3]).sum() - extra_mva[3]
    lines = RAW.splitlines()
    for n, voltage in enumerate(volts):
        polar = f"{abs(voltage):.5f},{np.angle(voltage, deg=True):.4f}"
        lines[3 + n] = lines[3 + n].replace("1.02,0.0", polar)
    lines[8] = f"4,'1',1,1,1,{load.real:.3f},{load.imag:.3f}"
    for n, power in enumerate(sent):
        lines[11 + n] = re.sub(r"[\d.]+,20.0", f"{power.real:.3f},{power.imag:.3f}", lines[11 + n])
    return "\n".join(lines)


def test_a_network_that_differs_from_its_stored_power_flow_is_refused(network, cli, tmp_path):
    assert network(solved()).notes == []
    # A device that is not modelled draws 30 MW at bus 4.
    found = network(before(solved((0, 0, 0, 30)), "GNE", "'X','MYGNE',1,4,0,0,0"))
    assert "GNE device data (line 32)" in found.notes[0]
    status, out, err = cli("derive", tmp_path / "a.raw", "-o", tmp_path / "case.toml")
    assert (status, out) == (2, "")
    assert re.search(r"differs from the one stored.*worst at bus 4, by 30.0 MW.*--accept", err)


def test_a_small_change_of_dispatch_is_named(network):
    found = network(solved((0, 8, 0, 0)))
    assert not found.differences
    assert "another dispatch than its PG, by up to 8.0 MW, at bus 2" in found.notes[0]
    assert network(solved((0, 40, 0, 0))).differences


def test_shunts_at_a_lines_ends_count(network):
    raw = solved((0, 0, 0, 1.01**2 * (20 + 50j)))
    raw = raw.replace("0.0,0.0,0.0,0.0,1,1,0.0", "0.0,0.0,0.2,-0.5,1,1,0.0", 1)
    assert network(raw).notes == []


def test_a_dc_link_counts_at_its_schedule():
    circuit, account = circuit_of((FILES / "dc_link.raw").read_text())
    rectifier, inverter = (each.value.real * 100 for each in circuit.stand_ins)
    # The inverter is at 300 kV, behind 20 ohms.
    assert rectifier == pytest.approx(400)
    assert rectifier + inverter == pytest.approx(20 * (inverter / 300) ** 2)
    assert "'LINK' (400.0 MW from bus 3, 369.6 MW into bus 4)" in account.notes[0]


VSC = ("'V',1,1.0", "3,1,1,200,1.0", "4,2,1,100,1.0")


@pytest.mark.parametrize(("drawn_mw", "differs"), [(101, False), (160, True)])
def test_a_dc_link_takes_its_stored_power_if_that_is_near_its_schedule(network, drawn_mw, differs):
    found = network(before(solved((0, 0, drawn_mw, 30j - drawn_mw + 1)), "VSC", *VSC))
    assert bool(found.differences) == differs
    assert "MW into bus 4" in found.notes[0]


def test_a_device_whose_power_is_unknown_is_refused():
    _, account = circuit_of(before(RAW, "FACTS", "'STATCOM',4,0,1"))
    assert "left out: FACTS device 'STATCOM'" in account.differences[0]


def test_what_is_out_of_service_or_switched_takes_no_part(network):
    raw = (FILES / "embedded.raw").read_text().replace("3,4,'1 '", "3,6,'1 '")
    raw = before(raw, "BUS DATA", "5,'DEAD',220,4", "6,'BAY',220,1")
    raw = before(raw, "LOAD", "5,'1',1,1,1,300,0", "4,'2',0,1,1,200,0")
    raw = before(raw, "GENERATOR", "5,'1',80", "2,'2',70" + "," * 12 + "0")
    raw = before(raw, "BRANCH", "4,5,'1',0,0.01")
    raw = before(raw, "SYSTEM SWITCHING", "6,4,'1',0.0001", "1,2,'1',0.0001" + "," * 13 + "0")
    found = network(raw, DYR + "5 'GENCLS' 1 9 0 /\n2 'GENCLS' 2 9 0 /", trip=("GENROU_3",))
    assert (found.stored_mws, found.load_mw) == (7750, 900)
    assert found.tripped[0].output_mw == pytest.approx(53.56, abs=0.01)
    assert 0 < fall_hz(found, 0.1) < 0.03


def test_two_synchronous_areas_are_refused(network):
    with pytest.raises(InputError, match="no AC line joins the machines at bus 2, 3"):
        network(re.sub(r"\n3,4,'1 '.*", "", RAW))


def test_every_record_that_is_not_used_and_every_corrected_value_is_named(network):
    dyr = re.sub(r"1 'GENROU'.*\n1 'SEXS'.*\n1 'TGOV1'.*", "1 'GENCLS' '1 ' 0.0 0.0 /", DYR)
    dyr += "9 'SEXS' 1 0.2 10 100 0.1 0 5 /\n2 'PSS2A' 1 0 /\n"
    dyr += "3 'tgov1' 1 0.05 0.4 0.3 0 2 6 0 /\n"
    notes = " ".join(network(dyr=dyr, trip=("GENCLS_1",)).notes)
    assert "ANDES lacks the model: PSS2A at bus 2 (line 9)" in notes
    assert "is not there: SEXS at bus 9 (line 8)" in notes
    assert "takes their place: TGOV1 at bus 3 (line 7)" in notes
    assert "GENCLS's M from a zero value to 6, in GENCLS_1 (bus 1)" in notes
    assert "TGOV1's limit VMAX to where the power flow starts it, in TGOV1_2 (bus 3)" in notes


def test_a_machine_model_that_andes_lacks_is_refused(network):
    found = network(dyr=DYR.replace("2 'GENROU'", "2 'GENTPJ'"))
    assert "hold their power and their voltage, at bus 2" in " ".join(found.notes)
    with pytest.raises(InputError, match=r"GENTPJ at bus 2 \(line 4\)"):
        found.refuse_changes()


@pytest.mark.parametrize(
    ("dyr", "cause"),
    [
        (DYR.rstrip("/\n"), "line 9: this record does not end with a slash"),
        (DYR.replace("0.05 0.4 1.0", "0,05 0.4 1.0"), "line 3: TGOV1 takes 7 values"),
    ],
)
def test_a_faulty_dyr_file_is_refused_at_its_line(network, dyr, cause):
    with pytest.raises(InputError, match=cause):
        network(dyr=dyr)


def test_an_exciters_values_are_read_in_psses_order(network):
    record = "2 'ESST1A' 1 1 1 0.01 9 -9 1.5 10 1 1 200 0.02 7 -7 6 -6 0.04 0 1 0 3 /"
    exciter = network(dyr=DYR + record)._system.ESST1A
    assert [exciter.params[name].v[0] for name in ("TC", "TB", "KA", "KC")] == [1.5, 10, 200, 0.04]


def test_governors_respond_alike_on_any_base(network):
    governors = (
        "1 'IEESGO' 1 0.01 0 0.15 0.3 8 0.4 20 0.7 0.43 1 0 /",
        "2 'HYGOV' 1 0.06 0.4 5 0.05 0.2 0.1 1 0 1 1.06 0.5 0.1 /",
        "3 'IEEEG1' 1 0 0 20 0.1 0 0.2 0.01 -0.1 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0 /",
    )
    dyr, other = DYR + "\n".join(governors), (FILES / "base_500.raw").read_text()
    for trip in ("GENROU_1",), ("GENROU_2",):
        falls_hz = [fall_hz(network(raw, dyr, trip=trip), 0.6) for raw in (RAW, other)]
        assert falls_hz[0] == pytest.approx(falls_hz[1], rel=1e-4)


def test_a_hydro_governor_follows_its_published_equations(network):
    found = network(dyr=DYR + "2 'HYGOV' 1 0.06 0.4 5 0.05 0.2 0.1 1 0 1.5 1.06 0.5 0.1 /")
    hydro, time_s, rows = found._system.HYGOV, 0.02 * np.arange(100), []
    fall_hz(found, 2e-4)
    for _ in time_s:
        rows.append((hydro.omega.v[0] - 1, hydro.pout.v[0] * 100 / 700))
        found.advance(0.02)
    speeds, powers = np.transpose(rows)
    rest = powers[0] / 1.06 + 0.1

    def rates(t, state):
        error, integral, gate, flow = state
        wanted = integral + error / 0.4
        signal = -np.interp(t, time_s, speeds) - 0.06 * (wanted - rest)
        head = (flow / gate) ** 2
        return (signal - error) / 0.05, error / (0.4 * 5), (wanted - gate) / 0.2, (1 - head) / 1.5

    *_, gate, flow = solve_ivp(rates, (0, 2), (0, rest, rest, rest), t_eval=time_s, rtol=1e-7).y
    expected = 1.06 * (flow / gate) ** 2 * (flow - 0.1) - 0.5 * speeds * gate
    assert powers == pytest.approx(expected, abs=0.01 * np.ptp(expected))


def test_the_bus_meter_reads_its_own_bus_at_the_networks_frequency(andes, network):
    """The stock file's stabilisers make ANDES add meters of its own."""
    raw, dyr = (Path(andes.get_case(f"ieee14/ieee14.{s}")).read_text() for s in ("raw", "dyr"))
    found = network(raw.replace("60.00", "50.00", 1), dyr, meter="bus", bus="14")
    meters = found._system.BusFreq
    assert meters.n > 1
    assert set(meters.fn.v) == {50}
    fall_hz(found, 0.1)
    assert found.metered_hz == 50 * (1 + meters.WO_y.v[meters.bus.v.index(14)])


def test_nordic44_matches_its_stored_power_flow_and_starts_at_rest(live):
    found = live("N44_BC.raw")
    found.refuse_changes()
    found.advance(0.5)
    assert found.frequency_hz == pytest.approx(50, abs=1e-4)
    assert "STAB2A at bus 3000" in " ".join(found.notes)
