"""Builds firmware/ for a Cortex-M4F, boots it on an emulated chip, and closes the loop.

freqguard generate --precision float32 -o four_bus32
python examples/hosts/bare_metal.py four_bus32 -o firmware.elf
"""

import argparse
import tempfile
from pathlib import Path

from cortex_m4 import Chip, bits, cross_compile, memory_bytes
from grid import Grid, case_of

from freqguard.emit.bundle import read_manifest

FIRMWARE = Path(__file__).with_name("firmware")
# As in firmware/board.c.
CLOCK_HZ, COUNTED_OUT = 80e6, 1 << 16
SYSTEM, TIMER_CONTROL, TIMER_RELOAD = 0xE000E000, 0x10, 0x14
CONVERTER, MODE, HALTED = 0x40000000, 8, 16


def build(folder, output, level="-O2"):
    sources = [path for path in sorted(Path(folder).glob("*.c")) if path.name != "example.c"]
    flags = (level, "-Wall", "-Wextra", "-Wdouble-promotion", "-ffunction-sections", f"-I{folder}")
    flags += ("-DFREQGUARD_NO_MAIN",)
    link = ("-T", FIRMWARE / "link.ld", "-Wl,-e,reset", "-Wl,--gc-sections")
    return cross_compile(output, *flags, *sorted(FIRMWARE.glob("*.c")), *sources, *link)


def simulate(image, grid, duration_s):
    """Play the timer and the converter: while the firmware waits for a sample, the grid moves."""
    chip, registers = Chip(image), {"acting": 1, "asked": 1}

    def read_system(cpu, offset, size, _):
        if offset != TIMER_CONTROL:
            return 0
        grid.advance(registers["period_s"], registers["acting"])
        registers["acting"] = registers["asked"]  # the converter takes a sample to obey
        if grid.time_s >= duration_s:
            cpu.emu_stop()
        return COUNTED_OUT

    def write_system(cpu, offset, size, value, _):
        if offset == TIMER_RELOAD:
            registers["period_s"] = (value + 1) / CLOCK_HZ

    def read_converter(cpu, offset, size, _):
        return bits(grid.measure()[offset // 4])

    def write_converter(cpu, offset, size, value, _):
        if offset == MODE:
            registers["asked"] = value
        elif offset == HALTED:
            cpu.emu_stop()

    chip.cpu.mmio_map(SYSTEM, 0x1000, read_system, None, write_system, None)
    chip.cpu.mmio_map(CONVERTER, 0x1000, read_converter, None, write_converter, None)
    chip.boot()
    if grid.time_s < duration_s:
        raise SystemExit("the firmware halted: a self-test failed")


def main(argv=None):
    parser = argparse.ArgumentParser(description="Run the firmware through the design loss.")
    parser.add_argument("folder", type=Path, help="four_bus, generated with --precision float32")
    parser.add_argument("-o", "--output", type=Path, help="keep the firmware, as this ELF file")
    parser.add_argument("--duration", type=float, default=10.0, help="in seconds")
    arguments = parser.parse_args(argv)
    manifest = read_manifest(arguments.folder)
    if (manifest.name, manifest.precision) != ("four_bus", "float32"):
        parser.error("the firmware is written for four_bus, generated with --precision float32")

    grid = Grid(case_of(arguments.folder))
    with tempfile.TemporaryDirectory() as scratch:
        image = build(arguments.folder, arguments.output or Path(scratch, "firmware.elf"))
        print("{} bytes of flash, self-tests included; {} of RAM".format(*memory_bytes(image)))
        simulate(image, grid, arguments.duration)
    print(grid.summary())


if __name__ == "__main__":
    main()
