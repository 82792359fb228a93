"""Guards the size of the four-bus case's, in float32 on an emulated Cortex-M4F."""

import sys

import pytest

unicorn = pytest.importorskip("unicorn")
arm = pytest.importorskip("unicorn.arm_const")
elffile = pytest.importorskip("elftools.elf.elffile")
pytest.importorskip("ziglang")

CROSS = (sys.executable, "-m", "ziglang", "cc", "-std=c99", "-target", "thumb-freestanding-eabihf")
CHIP = ("-mcpu=cortex_m4+vfp4d16sp", "-nostdlib", "-fno-sanitize=undefined", "-g")
STACK, STOP = 0x3F0000, 0x100


@pytest.fixture(scope="module")
def folder(made_up, written):
    return written(made_up.random(10, [(6, 6, 1)] * 5, precision="float32"))


def run(path, function, *arguments):
    """The function's result, the instructions it took and the bytes of stack."""
    chip = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    chip.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
    chip.mem_map(0, 0x400000)
    with path.open("rb") as stream:
        image = elffile.ELFFile(stream)
        for segment in image.iter_segments("PT_LOAD"):
            chip.mem_write(segment["p_vaddr"], segment.data())
        (symbol,) = image.get_section_by_name(".symtab").get_symbol_by_name(function)
    chip.reg_write(arm.UC_ARM_REG_SP, STACK)
    chip.reg_write(arm.UC_ARM_REG_LR, STOP | 1)
    for number, value in enumerate(arguments):
        chip.reg_write(arm.UC_ARM_REG_R0 + number, value)
    tops = []
    if arguments:
        chip.hook_add(
            unicorn.UC_HOOK_CODE, lambda *_: tops.append(chip.reg_read(arm.UC_ARM_REG_SP))
        )
    chip.emu_start(symbol["st_value"] | 1, STOP)
    return chip.reg_read(arm.UC_ARM_REG_R0), len(tops), STACK - min(tops, default=STACK)


@pytest.mark.parametrize("level", ["-O0", "-Os", "-O2"])
def test_the_selftest_passes_with_no_library(folder, compile_c, level):
    sources = (folder / "guards.c", folder / "selftest.c")
    compile_c(*CHIP, level, "-Wl,-e,main", *sources, "-o", folder / "test.elf", compiler=CROSS)
    assert run(folder / "test.elf", "main")[0] == 0


def test_instructions_stack_and_flash(folder, compile_c):
    path, link = folder / "guards.elf", ("-Wl,-e,plant_guard", "-Wl,--no-gc-sections")
    compile_c(*CHIP, "-O2", *link, folder / "guards.c", "-o", path, compiler=CROSS)
    _, instructions, stack = run(path, "plant_guard", 5, 0, STACK + 64)  # a state of zeros
    assert 2000 < instructions <= 2700
    assert stack <= 200
    with path.open("rb") as stream:
        sections = [s for s in elffile.ELFFile(stream).iter_sections() if s["sh_flags"] & 2]
        assert sum(section.data_size for section in sections) <= 48 * 1024
        assert not any(section["sh_flags"] & 1 and section.data_size for section in sections)


@pytest.mark.parametrize(("size", "faces", "most"), [(10, 40, 800), (23, 30, 1600)])
def test_a_polytope_passes_its_selftest_in_few_instructions(
    made_up, written, compile_c, size, faces, most
):
    folder = written(made_up.polytopes(size, [[faces], [1, 7]], precision="float32"))
    sources, path = (folder / "guards.c", folder / "selftest.c"), folder / "test.elf"
    compile_c(*CHIP, "-O2", "-Wl,-e,main", *sources, "-o", path, compiler=CROSS)
    assert run(path, "main")[0] == 0
    assert size * faces < run(path, "plant_guard", 1, 0, STACK + 64)[1] <= most
