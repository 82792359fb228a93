"""The FMU, in FMPy."""

import math
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from freqguard.emit.hosts.compiler import shared_library
from freqguard.emit.hosts.fmu import advised_step_s, fmu_archive, fmu_sources

fmpy = pytest.importorskip("fmpy")
validate_fmu = pytest.importorskip("fmpy.validation").validate_fmu
Refused = pytest.importorskip("fmpy.fmi1").FMICallException
SAMPLE_S, LATENCY_S, LIMIT_HZ = 0.01, 0.02, 59.5


class Unit:
    """An instance, with variables by name and a list of what it logged."""

    def __init__(self, folder, start_s=0.0, stop_s=None):
        self.log, self.description = [], fmpy.read_model_description(folder)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.outputs = [name for name, v in self.variables.items() if v.causality == "output"][:-1]
        self.fmu = fmpy.instantiate_fmu(
            str(folder), self.description, logger=lambda *said: self.log.append(said[-1].decode())
        )
        self.start(start_s, stop_s)

    def start(self, start_s, stop_s=None):
        self.fmu.setupExperiment(startTime=start_s, stopTime=stop_s)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def __getitem__(self, name):
        get = getattr(self.fmu, f"get{self.variables[name].type}")
        return get([self.variables[name].valueReference])[0]

    def step(self, time_s, step_s, *inputs):
        names = ("frequency_hz", "rotor_speed_hz", "inertia_s")[: len(inputs)]
        self.fmu.setReal([self.variables[name].valueReference for name in names], inputs)
        self.fmu.doStep(time_s, step_s)
        return tuple(self[name] for name in self.outputs)

    def replay(self, readings, first=0):
        return [self.step(k * SAMPLE_S, SAMPLE_S, *row) for k, row in enumerate(readings, first)]


@pytest.fixture(scope="module")
def unpacked(fmu, tmp_path_factory):
    return Path(fmpy.extract(fmu, tmp_path_factory.mktemp("fmu")))


@pytest.fixture
def packed(wrapped, tmp_path):
    def pack(bundle):
        block = wrapped(bundle)
        sources, path = fmu_sources(block), tmp_path / "unit.fmu"
        binaries = {"linux64": shared_library(block, sources, "linux64")}
        path.write_bytes(fmu_archive(block, sources, binaries))
        assert validate_fmu(str(path)) == []
        return fmpy.extract(path, tmp_path / "unit")

    return pack


def close_the_loop(unit, grid, steps_s):
    """One row a step: its start, the two readings, and the mode and delay at its end."""
    rows = []
    for step_s in steps_s:
        mode, start_s, readings = unit["mode"], grid.time_s, grid.measure()
        rows.append((start_s, *readings, unit.step(start_s, step_s, *readings)[0], unit["delay_s"]))
        grid.advance(step_s, mode)
    return np.array(rows).T


def test_the_archive_is_valid_and_whole(fmu):
    assert validate_fmu(str(fmu)) == []
    assert sorted(fmpy.supported_platforms(fmu)) == ["c-code", "linux64", "win64"]
    with zipfile.ZipFile(fmu) as archive:
        assert {entry.date_time for entry in archive.infolist()} == {(1980, 1, 1, 0, 0, 0)}
        assert "59.5 and 60.5 Hz" in archive.read("documentation/index.html").decode()
        assert "NOT COVERED" in archive.read("modelDescription.xml").decode()


def test_both_binaries_export_the_standards_functions_and_no_others(unpacked):
    header = (Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h").read_text()
    common, rest = re.split(r"Functions for FMI2 for Model Exchange\n\*+/\s+/\* Enter", header)
    declared = common + rest.split("Functions for FMI2 for Co-Simulation")[1]
    wanted = set(re.findall(r"FMI2_Export fmi2\w+TYPE\s+(\w+);", declared))
    assert len(wanted) == 34
    listed = subprocess.check_output(["nm", "-D", unpacked / "binaries/linux64/four_bus.so"])
    assert {line.split()[-1] for line in listed.decode().splitlines()} == wanted
    windows = (unpacked / "binaries/win64/four_bus.dll").read_bytes()
    assert {name.decode() for name in re.findall(rb"(?<=\0)(fmi2\w+)\0", windows)} == wanted


def test_every_output_is_the_cs_at_the_sample_time(unpacked, double, events, answers):
    for readings in events.values():
        unit = Unit(unpacked)
        assert (unit["mode"], unit["sample_s"], unit["latency_s"]) == (1, SAMPLE_S, LATENCY_S)
        wanted = answers(double.supervisor(), readings)
        np.testing.assert_allclose(unit.replay(readings), wanted, rtol=1e-9, atol=1e-12)
        assert unit.log == []


@pytest.mark.parametrize("step_s", [0.001, 0.004, 0.007, 0.01, 0.015, 0.02, 0.05, "uneven"])
def test_the_closed_loop_gets_the_cs_modes(unpacked, double, example, step_s):
    uneven = np.random.default_rng(7).uniform(0.0005, 0.009, 650)
    steps_s = uneven if step_s == "uneven" else np.full(round(3 / step_s), step_s)
    unit, grid = Unit(unpacked), example("grid").Grid(double.case)
    times, frequency, rotor, modes, delays = close_the_loop(unit, grid, steps_s)

    samples = np.arange(int(times[-1] / SAMPLE_S + 1e-6) + 1) * SAMPLE_S
    supervisor = double.supervisor()
    readings = zip(*(np.interp(samples, times, x) for x in (frequency, rotor)), strict=True)
    wanted = np.array([supervisor.step(*reading) for reading in readings])
    assert (modes == wanted[(times / SAMPLE_S + 1e-6).astype(int)]).all()
    assert [mode for _, mode in grid.switches] == [5, 3, 1]

    # As when the C itself reads the plant at every sample, but for a close call.
    direct = example("embedded").closed_loop(double.case, double.supervisor(), 0.15, 2, loss_at_s=1)
    called_s = samples[np.argmax(wanted == 5)]
    assert abs(direct.switches[0].time_s - LATENCY_S - called_s) < 1.001 * SAMPLE_S
    assert grid.switches[0][0] - called_s <= delays.max() + 1e-9

    long, late = steps_s.max() > SAMPLE_S, delays.max() > LATENCY_S + 1e-9
    assert late == long  # at these settings
    assert sum("longer than sample_s" in line for line in unit.log) == long
    assert any(re.match(r"NOT COVERED.* use a step of 0\.01 s", line) for line in unit.log) == late
    assert len(unit.log) <= 3
    assert late or grid.lowest_hz > LIMIT_HZ


def test_a_long_step_crosses_the_limit_unless_the_case_allows_for_it(
    unpacked, packed, double, retuned, example
):
    patient = retuned(double.bundle, double.bundle.manifest.case, supervisor={"latency_s": 0.1})
    for folder, covered in ((unpacked, False), (packed(patient), True)):
        lowest = []
        for offset_s in (0.01, 0.02, 0.03, 0.04, 0.05):  # from the loss until the next step
            unit, grid = Unit(folder), example("grid").Grid(double.case)
            close_the_loop(unit, grid, [0.05] * 20 + [offset_s] + [0.05] * 30)
            assert any("NOT COVERED" in line for line in unit.log) != covered
            lowest.append(grid.lowest_hz)
        assert (min(lowest) > LIMIT_HZ) == covered


def test_the_grid_of_samples_starts_with_the_host_and_does_not_drift(unpacked, double, events):
    readings, supervisor = events["loss of generation"], double.supervisor()
    unit, time_s = Unit(unpacked, 86400.003), 86400.003
    for reading in readings:
        assert unit.step(time_s, SAMPLE_S, *reading)[0] == supervisor.step(*reading)
        assert unit["delay_s"] == SAMPLE_S
        time_s += SAMPLE_S


def test_a_bad_input_between_samples_is_not_smoothed_over(unpacked):
    unit = Unit(unpacked)
    assert unit.step(0.0, 0.007, 60, 72)[:2] == unit.step(0.007, 0.007, math.nan, 72)[:2] == (1, 0)
    assert unit.step(0.014, 0.007, 60, 72)[1] == 1


@pytest.mark.parametrize("step_s", [0.007, 0.01])
def test_it_waits_at_0_hz_and_reads_no_ramp_from_there(unpacked, step_s):
    unit = Unit(unpacked)
    assert {unit.step(k * step_s, step_s, 0, 0) for k in range(99)} == {(1, 1, -1, 0, 0)}
    rows = [unit.step(k * step_s, step_s, 60, 72) for k in range(99, 105)]
    assert {row[0] for row in rows} == {1} and rows[0][2] == (-1 if step_s < 0.01 else rows[-1][2])
    assert rows[-1][1] == 0 < rows[-1][2]


def test_a_step_past_the_stop_time_is_an_error(unpacked):
    unit, time_s = Unit(unpacked, stop_s=1.0), 0.0
    for _ in range(100):
        unit.step(time_s, SAMPLE_S)
        time_s += SAMPLE_S
    assert time_s > 1.0  # by rounding
    with pytest.raises(Refused):
        unit.step(time_s, 1e-5)
    assert "ends at 1.00001 s, past the stop time of 1 s" in unit.log[-1]
    unit.fmu.reset()
    unit.start(0.0)
    assert len(unit.replay([(60, 72)] * 101)) == 101


def test_fmpys_own_loop_runs_it_with_nothing_connected(fmu):
    result = fmpy.simulate_fmu(fmu, stop_time=1.0)
    assert set(result["mode"]) == {1} and set(result["flags"]) == {0}
    assert result["margin"][-1] > 0


def test_state_is_saved_restored_and_serialised_in_mid_event(unpacked, events):
    readings, first, second = events["loss of generation"], Unit(unpacked), Unit(unpacked)
    first.replay(readings[:50])
    saved = first.fmu.getFMUstate()
    serialised = first.fmu.serializeFMUstate(saved)
    rest = first.replay(readings[50:], 50)
    assert {row[0] for row in rest} == {1, 3, 5}
    first.fmu.setFMUstate(saved)
    assert first.replay(readings[50:], 50) == rest
    first.fmu.freeFMUstate(saved)

    second.fmu.setFMUstate(second.fmu.deSerializeFMUstate(serialised))
    assert second.replay(readings[50:], 50) == rest
    second.fmu.reset()
    second.start(0.0)
    assert second.replay(readings)[50:] == rest

    flipped = bytes([serialised[0] ^ 1]) + serialised[1:]
    for damaged in (flipped, serialised[:-1], bytes(len(serialised))):
        with pytest.raises(Refused):
            second.fmu.deSerializeFMUstate(damaged)
        assert "damaged" in second.log.pop()


@pytest.mark.parametrize(
    ("misuse", "said"),
    [
        (lambda fmu: fmu.doStep(0.0, 0.01), "the last ended at 0.01 s"),
        (lambda fmu: fmu.doStep(1e12, 0.01), "the last ended at 0.01 s"),
        (lambda fmu: fmu.doStep(0.01, -0.01), "cannot step"),
        (lambda fmu: fmu.doStep(0.01, math.inf), "cannot step"),
        (lambda fmu: fmu.doStep(math.nan, 0.01), "cannot step"),
        (lambda fmu: fmu.getReal([99]), "no Real with the value reference 99"),
        (lambda fmu: fmu.getInteger([0]), "no Integer"),
        (lambda fmu: fmu.setReal([5], [1.0]), "no Real input"),
        (lambda fmu: fmu.getBoolean([0]), "no Boolean"),
        (lambda fmu: fmu.enterInitializationMode(), "calling sequence"),
        (lambda fmu: fmu.cancelStep(), "not supported"),
    ],
)
def test_misuse_is_an_error_with_a_reason(unpacked, misuse, said):
    unit = Unit(unpacked)
    unit.fmu.doStep(0.0, 0.01)
    with pytest.raises(Refused):
        misuse(unit.fmu)
    assert said in unit.log[-1]


def test_a_description_from_another_export_is_refused(unpacked):
    description, log = fmpy.read_model_description(unpacked), []
    description.guid = "{other}"
    with pytest.raises(Exception, match="instantiate"):
        fmpy.instantiate_fmu(str(unpacked), description, logger=lambda *said: log.append(said[-1]))
    assert b"different exports" in log[0]


def test_two_sources_and_a_range_of_inertia(packed, farm, events, answers):
    folder, readings, seen = packed(farm.bundle), events["loss of generation"][:60], []
    for inertia_s in (0.0, 3.1, 4.4, 2.0, math.nan):
        unit, supervisor = Unit(folder), farm.supervisor()
        assert unit.outputs[-2:] == ["power_1_pu", "power_2_pu"]
        if inertia_s != 0:
            supervisor.set_inertia(inertia_s)
        seen.append(unit.replay([(*reading, inertia_s) for reading in readings]))
        np.testing.assert_allclose(seen[-1], answers(supervisor, readings, 2), 1e-9, 1e-12)
    assert len({rows[-1][3] for rows in seen[:3]}) == 3  # the estimated loss follows the inertia
    assert seen[3][0][:2] == seen[4][0][:2] == (3, 16)
    assert seen[3][-1][-2] != seen[3][-1][-1] > 0

    unit = Unit(folder)
    assert unit.step(0.0, 0.01, 60, 72, 4.4)[1] == 0
    assert unit.step(0.01, 0.01, 60, 72, 0.0)[:2] == (3, 16)  # the signal was lost


def test_float32(packed, single, events, answers):
    readings = events["loss of generation"]
    wanted = answers(single.supervisor(), readings)
    np.testing.assert_allclose(Unit(packed(single.bundle)).replay(readings), wanted, 1e-6, 1e-9)


def test_fmpy_rebuilds_it_from_its_sources(unpacked, tmp_path, events):
    if not shutil.which("cmake"):
        pytest.skip("FMPy builds with CMake")
    from fmpy.build import build_platform_binary

    copy = shutil.copytree(unpacked, tmp_path / "fmu", ignore=shutil.ignore_patterns("binaries"))
    build_platform_binary(copy, configuration="Debug")
    readings = events["loss of generation"]
    wanted = Unit(unpacked).replay(readings)
    np.testing.assert_allclose(Unit(copy).replay(readings), wanted, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("flags", "prefix"),
    [
        ([], "four_bus_"),
        (["-DFMI2_FUNCTION_PREFIX=mine_"], "mine_"),
        (["-DFMI2_OVERRIDE_FUNCTION_PREFIX"], ""),
        (["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DFMI2_ACTUAL_FUNCTION_PREFIX=other_"], "other_"),
        (["-isystem", Path(fmpy.__file__).parent / "c-code"], ""),  # FMPy's header drops it
    ],
)
def test_the_sources_take_the_standards_prefix(unpacked, tmp_path, compile_c, flags, prefix):
    compile_c("-c", *flags, unpacked / "sources" / "fmu.c", "-o", tmp_path / "fmu.o")
    listed = subprocess.check_output(["nm", "-g", "--defined-only", tmp_path / "fmu.o"], text=True)
    names = [line.split()[-1] for line in listed.splitlines()]
    assert len(names) == 34 and all(name.startswith(f"{prefix}fmi2") for name in names)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_sources_compile_as_one_unit(unpacked, tmp_path, compile_c, reverse):
    files = sorted((unpacked / "sources").glob("*.c"), reverse=reverse)
    (tmp_path / "all.c").write_text("".join(f'#include "{file}"\n' for file in files))
    assert compile_c("-fsyntax-only", tmp_path / "all.c").stderr == ""


@pytest.mark.parametrize(
    ("sample_s", "latency_s", "step_s"),
    [(0.01, 0.02, 0.01), (0.01, 0.01, 0.01), (0.01, 0.004, 0.01 / 3), (0.01, 0, 0.01)],
)
def test_the_advised_step_divides_the_sample(block, sample_s, latency_s, step_s):
    facts = replace(block.facts, sample_s=sample_s, latency_s=latency_s)
    assert advised_step_s(facts) == step_s


def test_the_example(example, double, fmu, capsys):
    example("fmu_host").main([str(double.folder), str(fmu), "--step", "0.004", "--duration", "3"])
    printed = capsys.readouterr().out
    assert re.findall(r"mode (\d)", printed) == ["5", "3", "1"]
    assert LIMIT_HZ < float(printed.split()[-2]) < LIMIT_HZ + 0.03
