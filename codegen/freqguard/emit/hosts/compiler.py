"""Shared libraries for Linux and Windows, from any machine, with Zig's C compiler."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from freqguard.emit.hosts.block import Block
from freqguard.errors import InputError


class Platform(NamedTuple):
    target: str
    suffix: str
    libraries: tuple[str, ...] = ()


# Named as FMI 2.0 names them.
PLATFORMS = {
    "linux64": Platform("x86_64-linux-gnu", ".so"),
    "win64": Platform("x86_64-windows-gnu", ".dll", ("-lkernel32",)),
    "win32": Platform("x86-windows-gnu", ".dll", ("-lkernel32",)),
}
_FLAGS = (
    "-std=c99",
    "-O2",
    "-shared",
    "-ffreestanding",
    "-nostdlib",  # runtime.c stands in; Zig would take minutes to build a C library for Windows
    "-s",  # debug information would hold this machine's paths
    "-fvisibility=hidden",  # two cases of one name can then share a process
    "-ffp-contract=off",
    "-DFMI2_OVERRIDE_FUNCTION_PREFIX",  # a shared library's functions have their plain names
    "-DFREQGUARD_NO_VECTORS",  # they serve batches, and take most of the time to compile
)


def find_compiler() -> tuple[str, ...]:
    if importlib.util.find_spec("ziglang"):
        return (sys.executable, "-m", "ziglang", "cc")
    if zig := shutil.which("zig"):
        return (zig, "cc")
    raise InputError("export needs a C compiler: run 'pip install ziglang' (the 'export' extra)")


def shared_library(block: Block, sources: Mapping[str, str], platform: str) -> bytes:
    target, suffix, libraries = PLATFORMS[platform]
    sources, library = {**sources, "runtime.c": block.render("runtime.c")}, block.name + suffix
    units = [file for file in sources if file.endswith(".c")]
    command = [*find_compiler(), "-target", target, *_FLAGS, *units, *libraries, "-o", library]
    try:
        with tempfile.TemporaryDirectory(prefix="freqguard-") as scratch:
            for file, text in sources.items():
                Path(scratch, file).write_bytes(text.encode())
            done = subprocess.run(command, cwd=scratch, capture_output=True, check=False)
            if done.returncode == 0:
                return Path(scratch, library).read_bytes()
    except OSError as error:
        raise InputError(f"cannot compile for {platform}: {error}") from None
    lines = done.stderr.decode(errors="replace").strip().splitlines()
    said = next((line for line in lines if "error" in line), lines[-1] if lines else "no message")
    raise InputError(f"the C compiler failed for {platform} (status {done.returncode}): {said}")
