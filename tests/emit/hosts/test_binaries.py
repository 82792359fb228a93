"""Both exports driven from C: under the sanitizers, and the Windows binaries under Wine."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from freqguard.emit.hosts.compiler import find_compiler, shared_library
from freqguard.emit.hosts.dll import dll_sources
from freqguard.emit.hosts.fmu import fmu_sources

fmpy = pytest.importorskip("fmpy")
HOST, HEADERS = Path(__file__).with_name("host.c"), Path(fmpy.__file__).parent / "c-code"


@pytest.fixture(params=["FMI", "CIGRE"])
def prepared(request, block, double, events, tmp_path, monkeypatch):
    """The unit's sources, which are also in the working folder, and what compiles its host."""
    sources = (fmu_sources if request.param == "FMI" else dll_sources)(block)
    supervisor, readings = double.supervisor(), events["loss of generation"].tolist()
    rows = ",\n".join(f"{{{f!r}, {r!r}, {supervisor.step(f, r)}}}" for f, r in readings)
    event = (
        f'#define GUID "{{{block.identity}}}"\n#define SAMPLES {len(readings)}\n'
        f"#define MOVE_AT 50\nstatic const double event[][3] = {{{rows}}};\n"
    )
    for file, text in (sources | {"event.h": event}).items():
        (tmp_path / file).write_text(text)
    monkeypatch.chdir(tmp_path)
    return sources, (f"-D{request.param}", "-I.", f"-I{HEADERS}", HOST)


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    if not shutil.which("wine"):
        pytest.skip("Wine is not installed")
    prefix = tmp_path_factory.mktemp("wine")
    environment = os.environ | {"WINEPREFIX": str(prefix), "WINEDEBUG": "-all"}
    yield lambda program: subprocess.run(["wine", program], env=environment, check=False).returncode
    subprocess.run(["wineserver", "--wait"], env=environment, check=False)
    shutil.rmtree(prefix)  # hundreds of megabytes


def test_under_the_sanitizers(prepared, compile_c):
    sources, host = prepared
    checked = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    units = (file for file in sources if file.endswith(".c"))
    compile_c(
        *checked, "-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-shared", "-fPIC", *units, "-o", "unit.so"
    )
    subprocess.run(["cc", *checked, *host, "-ldl", "-o", "host"], check=True)
    done = subprocess.run(["./host"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_on_windows(prepared, block, wine):
    sources, host = prepared
    Path("unit.dll").write_bytes(shared_library(block, sources, "win64"))
    flags = ("-target", "x86_64-windows-gnu", "-O1", "-s", "-ffreestanding", "-nostdlib")
    link = ("-lkernel32", "-Wl,--entry=start", "-Wl,--subsystem,console", "-o", "host.exe")
    subprocess.run([*find_compiler(), *flags, *host, *link], check=True)
    assert wine("host.exe") == 0
