"""The IEEE/CIGRE DLL, loaded as a host loads it."""

import ctypes
import re
import subprocess

import numpy as np
import pytest

from freqguard import export
from freqguard.emit.hosts.compiler import shared_library
from freqguard.emit.hosts.dll import dll_sources

STAGES = "GetInfo PrintInfo FirstCall CheckParameters Initialize Outputs Iterate Terminate"
FUNCTIONS = {f"Model_{stage}" for stage in STAGES.split()}


@pytest.fixture(scope="module")
def host(example):
    return example("dll_host")


def sample(model, k, reading, sample_s=0.01):
    inputs = dict(zip(model.inputs, reading, strict=False))
    return tuple(model.sample(k * sample_s, **inputs).values())


def replay(model, readings, first=0):
    return [sample(model, k, reading) for k, reading in enumerate(readings, first)]


def test_what_it_says_of_itself(host, dll, double):
    assert list(map(ctypes.sizeof, (host.Signal, host.Info, host.Instance))) == [32, 160, 80]
    model = host.Model(dll)
    info = model.info
    assert (info.name, info.sample_s, info.hosts) == (b"four_bus", 0.01, 3)
    assert double.bundle.digest.encode() in info.information
    assert model.inputs == ["frequency_hz", "rotor_speed_hz", "inertia_s"]
    assert model.outputs == ["mode", "flags", "margin", "loss_pu", "power_pu"]
    assert {(s.type, s.width) for s in info.inputs[:3] + info.outputs[:5]} == {(9, 1)}
    assert model.instance.outputs[:5] == [1, 0, 0, 0, 0]


def test_an_independent_reader_agrees(host, dll):
    reader = pytest.importorskip("emtiop.dll_config")
    found = reader.get_dll_interface(str(dll), bPrint=False)
    assert (found["ModelName"], found["FixedStepBaseSampleTime"]) == ("four_bus", 0.01)
    assert [port["Name"] for port in found["OutputPortsInfo"]] == host.Model(dll).outputs
    assert found["NumIntStates"] == host.Model(dll).info.int_states


def test_it_exports_the_eight_functions_and_keeps_nothing_itself(dll, block, compile_c, tmp_path):
    listed = subprocess.check_output(["nm", "-D", "--defined-only", dll], text=True)
    assert {line.split()[-1] for line in listed.splitlines()} == FUNCTIONS
    for file, text in dll_sources(block).items():
        (tmp_path / file).write_text(text)
    compile_c("-c", "-fno-pic", tmp_path / "dll.c", "-o", tmp_path / "dll.o")
    listed = subprocess.check_output(["nm", "--defined-only", tmp_path / "dll.o"], text=True)
    assert {line.split()[1] for line in listed.splitlines()} <= set("Ttr")  # code and constants


def test_two_instances_in_turns_each_give_the_cs_outputs(host, dll, double, events, answers):
    for other in list(events.values())[1:]:
        both = (events["loss of generation"][: len(other)], other)
        models, found = (host.Model(dll), host.Model(dll)), ([], [])
        for k in range(len(other)):
            for model, readings, rows in zip(models, both, found, strict=True):
                rows.append(sample(model, k, readings[k]))
                model.call("Iterate")
        for readings, rows in zip(both, found, strict=True):
            wanted = answers(double.supervisor(), readings)
            np.testing.assert_allclose(rows[1:], wanted[1:], 1e-9, 1e-12)
            np.testing.assert_allclose(rows[0], (1, *wanted[0][1:-1], 0), 1e-9, 1e-12)
        assert models[0].messages == models[1].messages == []


def test_a_snapshot_in_mid_event_survives_text_and_another_address(host, dll, events):
    readings, model = events["loss of generation"], host.Model(dll)
    replay(model, readings[:50])
    text = " ".join(map(str, model.snapshot()))
    rest = replay(model, readings[50:], 50)
    assert {row[0] for row in rest} == {1, 3, 5}
    words = list(map(int, text.split()))
    assert replay(host.Model(dll, words), readings[50:], 50) == rest

    # In the middle of the host's array, where no double could be, between others' states.
    shared = np.array([-7, *words, -7], np.int32)
    assert shared[1:].ctypes.data % 8 == 4
    model.instance.int_states = shared[1:].ctypes.data_as(ctypes.POINTER(ctypes.c_int32))
    assert replay(model, readings[50:], 50) == rest
    assert shared[0] == shared[-1] == -7
    model.call("Initialize")
    assert replay(model, readings)[50:] == rest


def lock_in(count):
    """A dead meter, and then a PLL that rings down to 60 Hz, while the rotor runs up."""
    k = np.arange(count - 10)
    ringing = 60 - 20 * np.exp(-k / 4) * np.cos(k)
    return [(0, 0)] * 10 + list(zip(ringing, 72 - 72 * np.exp(-k / 3), strict=True))


@pytest.mark.parametrize("skipped", [0, 10])
def test_a_model_that_is_held_commands_nothing_and_then_starts_afresh(
    host, dll, double, events, answers, skipped
):
    model, starting = host.Model(dll), lock_in(200)[skipped:]
    for k, reading in enumerate(starting):
        model.call("Initialize")
        mode, *_, power = sample(model, k, reading)
        assert (mode, power) == (1, 0)
    readings = events["loss of generation"]
    wanted = answers(double.supervisor(), [starting[-1], *readings])[1:]
    np.testing.assert_allclose(replay(model, readings, len(starting)), wanted, 1e-9, 1e-12)
    assert wanted[0][:2] == (1, 0) and 5 in {row[0] for row in wanted}
    assert model.messages == []


def test_once_released_a_lock_in_is_judged_as_on_a_controller(host, dll):
    assert 5 in {row[0] for row in replay(host.Model(dll), lock_in(200))}


def test_it_waits_at_0_hz_but_only_until_the_first_reading(host, dll, double, events, answers):
    model, readings = host.Model(dll), [*events["loss of generation"][:15], *[(0, 72)] * 200]
    assert set(replay(model, [(0, 0)] * 200)) == {(1, 1, -1, 0, 0)}
    found = replay(model, readings, 200)
    np.testing.assert_allclose(found, answers(double.supervisor(), readings), 1e-9, 1e-12)
    assert found[-1][0] == 5


def test_a_state_that_is_missing_or_damaged_is_an_error(host, dll):
    good = host.Model(dll).snapshot()
    flips = ([*good[:i], good[i] ^ 4, *good[i + 1 :]] for i in range(len(good)))
    for words in ([0] * len(good), *flips):
        with pytest.raises(RuntimeError, match="four_bus: the state is not valid"):
            sample(host.Model(dll, words), 0, (60, 72))
    model = host.Model(dll)
    model.instance.int_states = None
    with pytest.raises(RuntimeError, match="no inputs, outputs or integer states"):
        model.call("Initialize")


@pytest.mark.parametrize(("step_s", "told"), [(0.01, 0), (0, 0), (0.0101, 1), (0.005, 1)])
def test_a_host_that_calls_at_another_rate_is_told_once(host, dll, step_s, told):
    model = host.Model(dll)
    for k in range(300):
        sample(model, k + 1000, (60, 72), step_s)
    assert sum("not being called every 0.01 s" in line for line in model.messages) == told


def test_float32(host, single, events, answers, tmp_path):
    result, readings = export(single.folder, tmp_path / "single.so"), events["gap in a small loss"]
    assert (result.kind, result.precision) == ("dll", "float32")
    wanted = answers(single.supervisor(), readings)
    np.testing.assert_allclose(replay(host.Model(result.file), readings), wanted, 1e-6, 1e-9)


def test_two_sources_and_a_range_of_inertia(host, wrapped, farm, events, answers, tmp_path):
    block, path = wrapped(farm.bundle), tmp_path / "farm.so"
    path.write_bytes(shared_library(block, dll_sources(block), "linux64"))
    readings, supervisor = events["loss beyond the design"], farm.supervisor()
    assert supervisor.set_inertia(4.4)
    found = replay(host.Model(path), [(*reading, 4.4) for reading in readings])
    np.testing.assert_allclose(found, answers(supervisor, readings, 2), 1e-9, 1e-12)


def test_the_example(host, double, dll, capfd):
    host.main([str(double.folder), str(dll), "--duration", "3"])
    ctypes.CDLL(None).fflush(None)
    printed = capfd.readouterr().out
    assert "input frequency_hz: Grid frequency" in printed
    assert re.findall(r"s: mode (\d)", printed) == ["5", "3", "1"]
    assert 59.5 < float(re.search(r"Lowest frequency: (\S+)", printed)[1]) < 59.53
