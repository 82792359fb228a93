"""The four-bus supervisor in float32, on an emulated Cortex-M4F."""

import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="module")
def m4(example):
    return example("cortex_m4")


@pytest.fixture(scope="module", params=["-Os", "-O2"])
def build(request, m4, single, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("m4")
    strict = ("-Wall", "-Wextra", "-Wdouble-promotion", "-Werror")
    objects = m4.compile_folder(single.folder, scratch, request.param, *strict)
    return SimpleNamespace(
        objects=objects.values(),
        image=m4.link_all(scratch / "image.elf", (objects["guards"], objects["supervisor"])),
        with_tests=m4.link_all(scratch / "tests.elf", objects.values()),
    )


def test_it_needs_no_library_and_so_no_double_arithmetic(m4, build):
    assert m4.undefined_symbols(build.objects) == []


def test_nor_does_it_without_optimisation(m4, single, tmp_path):
    assert m4.undefined_symbols(m4.compile_folder(single.folder, tmp_path, "-O0").values()) == []


def test_double_arithmetic_would_show(m4, double, tmp_path):
    found = m4.undefined_symbols(m4.compile_folder(double.folder, tmp_path, "-O0").values())
    assert "__aeabi_dmul" in found


def test_flash_and_no_static_memory(m4, build):
    flash, ram = m4.memory_bytes(build.image)
    assert 5 * 462 * 4 < flash <= 64 * 1024  # the guards' coefficients alone are that much
    assert ram == 0


def test_both_selftests_pass_on_the_chip(m4, build):
    chip = m4.Chip(build.with_tests)
    assert chip.call("four_bus_selftest") == chip.call("four_bus_supervisor_selftest") == 0


def test_whole_events_give_the_hosts_modes_within_the_budget(
    example, build, single, double, events, answers
):
    switches, flags, costs = set(), set(), []
    for readings in events.values():
        cost = example("embedded").cost_on_chip(build.image, "four_bus", readings)
        wanted = answers(single.supervisor(), readings)
        assert list(zip(cost.modes, cost.flags, strict=True)) == [row[:2] for row in wanted]
        # Float64 has a smaller rounding bound, so a close call may come one sample apart.
        wide = [row[0] for row in answers(double.supervisor(), readings)]
        assert all(mode in wide[max(k - 1, 0) : k + 2] for k, mode in enumerate(cost.modes))
        switches |= {(a, b) for a, b in zip(cost.modes, cost.modes[1:], strict=False) if a != b}
        flags |= set(cost.flags)
        costs.append(cost)
    assert switches >= {(1, 5), (5, 3), (3, 1)} and flags >= {0, 1, 2, 4, 8}
    costs.append(example("embedded").cost_of_any_verdicts(build.image, double.case, double.library))
    assert max(costs[-1].instructions) >= 1.5 * costs[0].instructions[10]
    # A step asks at most two guards, and the longest asks a second, of 462 terms.
    usual, worst = costs[0].instructions[10], max(max(cost.instructions) for cost in costs)
    assert usual + 2 * 462 < worst <= 10_000
    assert 64 < max(cost.stack_bytes for cost in costs) <= 512


def test_the_meter_counts_a_known_function(m4, tmp_path):
    (tmp_path / "known.s").write_text(
        ".syntax unified\n.thumb\n.global a_supervisor_init, a_supervisor_step\n"
        ".thumb_func\na_supervisor_init: bx lr\n"
        ".thumb_func\na_supervisor_step: push {r4, lr}\n sub sp, #40\n movw r4, #10\n"
        "1: vadd.f32 s0, s0, s1\n cmp r4, #5\n it eq\n moveq r0, #7\n subs r4, #1\n bne 1b\n"
        " add sp, #40\n pop {r4, pc}\n"
    )
    known = m4.cross_compile(tmp_path / "known.o", "-c", tmp_path / "known.s")
    supervisor = m4.MeteredSupervisor(m4.link_all(tmp_path / "known.elf", [known]), "a")
    assert supervisor.step(0, 0) == 7
    assert (supervisor.instructions, supervisor.stack_bytes) == ([3 + 10 * 6 + 2], 48)


def test_each_deadband_is_within_a_hundredth_of_float64s(example, m4, build, double):
    chip, deadband_hz = m4.Chip(build.image), example("embedded").deadband_hz
    for mode in range(2, 6):
        wide = deadband_hz(double.case, double.library.guard, mode)
        narrow = deadband_hz(double.case, lambda *asked: chip.guard("four_bus", *asked), mode)
        assert 0.3 < 0.99 * wide <= narrow <= wide


def test_the_chip_holds_the_limit_in_closed_loop(example, m4, build, double):
    supervisor = m4.MeteredSupervisor(build.image, "four_bus")
    run = example("embedded").closed_loop(double.case, supervisor, 0.15, 3.0, noise_hz=0.001)
    assert [switch.mode for switch in run.switches] == [5, 3, 1]
    assert 59.5 < np.min(run.trace.frequency_hz) < 59.52


def test_the_firmware_boots_and_holds_the_limit(example, single, capsys):
    example("bare_metal").main([str(single.folder), "--duration", "3"])
    printed = capsys.readouterr().out
    assert re.findall(r"mode (\d)", printed) == ["5", "3", "1"]
    assert 59.5 < float(printed.split()[-2]) < 59.53


def test_the_firmware_halts_if_a_selftest_fails(example, single, tmp_path):
    folder = shutil.copytree(single.folder, tmp_path / "folder")
    source = (folder / "supervisor.c").read_text()
    (folder / "supervisor.c").write_text(source.replace("return s->flags;", "return s->flags | 1;"))
    with pytest.raises(SystemExit, match="halted"):
        example("bare_metal").main([str(folder), "--duration", "3"])
