"""Builds generated C for a Cortex-M4F, and runs it on an emulated one.

Needs `pip install ziglang unicorn pyelftools`.
"""

import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import unicorn
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm

COMPILER = (sys.executable, "-m", "ziglang", "cc", "-std=c99", "-g", "-fno-sanitize=undefined")
TARGET = ("-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp", "-nostdlib")
FLASH, RAM, SIZE = 0x08000000, 0x20000000, 0x100000
STATE, ARGUMENT, STACK_TOP = RAM + SIZE // 2, RAM + SIZE * 3 // 4, RAM + SIZE
RETURN = FLASH + SIZE - 4


def cross_compile(output, *words):
    subprocess.run([*COMPILER, *TARGET, *map(str, words), "-o", str(output)], check=True)
    return Path(output)


def compile_folder(folder, output, *flags):
    """An object file in `output` for the guards, the supervisor, and the self-test of each."""
    flags = (*flags, "-DFREQGUARD_NO_MAIN", "-c")
    return {
        unit: cross_compile(Path(output, f"{unit}.o"), *flags, Path(folder, f"{unit}.c"))
        for unit in ("guards", "supervisor", "selftest", "supervisor_selftest")
    }


def link_all(output, objects):
    """An image with no start-up code and nothing left out, to call functions in."""
    place = (f"-Wl,--image-base={FLASH:#x}", f"-Wl,-e,{FLASH:#x}", "-Wl,--no-gc-sections")
    return cross_compile(output, *place, *objects)


def undefined_symbols(objects):
    """What the objects need of a library. Double arithmetic shows here, as __aeabi_d..."""
    needed, defined = set(), set()
    for path in objects:
        with path.open("rb") as stream:
            for symbol in ELFFile(stream).get_section_by_name(".symtab").iter_symbols():
                (needed if symbol["st_shndx"] == "SHN_UNDEF" else defined).add(symbol.name)
    # The unwinding tables name this routine, but C never unwinds and the linker does not ask.
    return sorted(name for name in needed - defined if name and "unwind_cpp_pr" not in name)


def memory_bytes(path):
    """Of flash, and of static RAM."""
    with path.open("rb") as stream:
        kept = [s for s in ELFFile(stream).iter_sections() if s["sh_flags"] & SH_FLAGS.SHF_ALLOC]
        flash = sum(s.data_size for s in kept if s["sh_type"] != "SHT_NOBITS")
        return flash, sum(s.data_size for s in kept if s["sh_flags"] & SH_FLAGS.SHF_WRITE)


def bits(value):
    with np.errstate(over="ignore"):
        return int(np.float32(value).view(np.uint32))


class Chip:
    def __init__(self, image):
        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self.cpu.mem_map(FLASH, SIZE)
        self.cpu.mem_map(RAM, SIZE)
        self.cpu.mem_write(RAM, b"\xa5" * SIZE)  # real RAM does not start as zeros
        with Path(image).open("rb") as stream:
            file = ELFFile(stream)
            for segment in file.iter_segments("PT_LOAD"):
                self.cpu.mem_write(segment["p_paddr"], segment.data())
            table = file.get_section_by_name(".symtab")
            self.symbols = {symbol.name: symbol["st_value"] for symbol in table.iter_symbols()}

    def boot(self):
        """Start as the hardware does, from the vector table, and run until `cpu.emu_stop`."""
        stack, reset = struct.unpack("<II", self.cpu.mem_read(FLASH, 8))
        self.cpu.reg_write(arm.UC_ARM_REG_SP, stack)
        self.cpu.emu_start(reset, RETURN)

    def call(self, function, integers=(), floats=(), returns=int):
        for number, value in enumerate(integers):
            self.cpu.reg_write(arm.UC_ARM_REG_R0 + number, value)
        for number, value in enumerate(floats):
            self.cpu.reg_write(arm.UC_ARM_REG_S0 + number, bits(value))
        self.cpu.reg_write(arm.UC_ARM_REG_SP, STACK_TOP)
        self.cpu.reg_write(arm.UC_ARM_REG_LR, RETURN | 1)
        self.cpu.emu_start(self.symbols[function], RETURN)
        if returns is float:
            return float(np.uint32(self.cpu.reg_read(arm.UC_ARM_REG_S0)).view(np.float32))
        return self.cpu.reg_read(arm.UC_ARM_REG_R0)

    def guard(self, name, mode, state):
        self.cpu.mem_write(ARGUMENT, np.asarray(state, "<f4").tobytes())
        return self.call(f"{name}_guard", (mode, 0, ARGUMENT), returns=float)


class MeteredSupervisor:
    """The supervisor on the chip. It records each step's instructions, and the deepest stack.

    With `verdicts`, each guard is still computed, but the supervisor gets the next of those values.
    """

    def __init__(self, image, name, verdicts=None):
        self.instructions, self.stack_bytes = [], 0
        self._chip, self._probe, self._prefix = Chip(image), Chip(image), f"{name}_supervisor_"
        self._lengths, self._probed, self._blocks = {}, set(), []
        self._verdicts, self._guard_returns_to = verdicts, None
        self._guard = self._chip.symbols[f"{name}_guard"] & ~1 if verdicts else None
        self._chip.cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._on_block)
        self._probe.cpu.hook_add(unicorn.UC_HOOK_CODE, self._on_instruction)
        self._chip.call(self._prefix + "init", [STATE])

    @property
    def flags(self):
        return self._chip.call(self._prefix + "flags", [STATE])

    @property
    def margin(self):
        return self._chip.call(self._prefix + "margin", [STATE], returns=float)

    def set_inertia(self, inertia_s):
        return self._chip.call(self._prefix + "set_inertia", [STATE], [inertia_s]) == 1

    def step(self, frequency_hz, rotor_speed_hz):
        call = (self._prefix + "step", [STATE], (frequency_hz, rotor_speed_hz))
        before, self._blocks = bytes(self._chip.cpu.mem_read(STATE, 4096)), []
        mode = self._chip.call(*call)
        self.instructions.append(sum(map(self._length, self._blocks)))
        # Watching every instruction is slow, so only a step that takes new code is run again so.
        if (route := frozenset(self._blocks)) not in self._probed:
            self._probed.add(route)
            self._probe.cpu.mem_write(STATE, before)
            self._probe.call(*call)
        return mode

    def _on_block(self, cpu, address, size, _):
        self._blocks.append((address, size))
        if address == self._guard:
            self._guard_returns_to = cpu.reg_read(arm.UC_ARM_REG_LR) & ~1
        elif address == self._guard_returns_to:
            self._guard_returns_to = None
            cpu.reg_write(arm.UC_ARM_REG_S0, bits(next(self._verdicts)))

    def _on_instruction(self, cpu, *_):
        self.stack_bytes = max(self.stack_bytes, STACK_TOP - cpu.reg_read(arm.UC_ARM_REG_SP))

    def _length(self, block):
        """In instructions, counting conditional ones whether or not they act."""
        if block not in self._lengths:
            halves, count = iter(np.frombuffer(self._chip.cpu.mem_read(*block), "<u2")), 0
            for half in halves:
                count += 1
                if half >= 0xE800:  # the first half of a 32-bit instruction
                    next(halves)
            self._lengths[block] = count
        return self._lengths[block]
