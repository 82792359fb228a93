"""Every snippet of the manual, run as typed, and its links."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import freqguard

BIN = Path(sys.executable).parent
PAGES = sorted((Path(__file__).resolve().parents[1] / "docs").glob("*.md"))
SNIPPET = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NOT_CODE = ("", "text", "mermaid", "bat")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def shell(command, folder):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    environment["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", command], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@pytest.fixture
def checkout(root, tmp_path):
    """A scratch checkout whose set-up is done already, by the environment that runs the tests."""
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy2(root / name, tmp_path)
    for name in ("examples", "generated"):
        (tmp_path / name).symlink_to(root / name)
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/bin").symlink_to(BIN)
    for stamp in ("product", "tests"):
        (tmp_path / ".venv" / stamp).touch()
    return tmp_path


@pytest.mark.slow
def test_the_readme(root, checkout):
    for block in blocks(root / "README.md", "sh"):
        for command in block.splitlines():
            if command.startswith("make test"):  # which is what is running now
                assert "pytest" in shell("make --dry-run test", checkout)
            else:
                shell(command, checkout)
    (program,) = blocks(root / "README.md", "c")
    (checkout / "use.c").write_text(program)
    shell("cc -std=c99 -Wall -Wextra -Werror -Ibuild/real_turbine -c use.c", checkout)
    figures = json.loads((checkout / "build/four_bus/manifest.json").read_text())["figures"]
    reached = [row["guard_hz"] for row in figures["deadbands"]]
    for guard, exact in zip(reached, (0.3312, 0.4237, 0.4129, 0.4723), strict=True):
        assert 0.97 * exact < guard < exact


@pytest.mark.slow
def test_the_tutorial(root, tmp_path):
    page = root / "docs/tutorial.md"
    (tmp_path / "examples").symlink_to(root / "examples")
    for text in blocks(page, "toml") + blocks(page, "c"):
        (tmp_path / text.split()[1]).write_text(text)
    printed = "".join(shell(block, tmp_path) for block in blocks(page, "sh"))
    assert "it crosses the limit" in printed and "stayed in mode 1" in printed
    assert "WARNING" not in printed and "Outside the proof" not in printed
    assert {"control.o", "island.html"} <= {path.name for path in tmp_path.iterdir()}


def run_toml(text, root, folder):
    table = tomllib.loads(text)
    if "dynamics" in table:
        (folder / "problem.toml").write_text(text)
        assert "safe" in shell("freqguard prove problem.toml", folder)
        return
    case = tomllib.loads((root / "examples/great_britain.toml").read_text())
    grid = case["grid"] | table.get("grid", {})
    if "governors" in grid:
        grid = {key: grid[key] for key in grid.keys() - table["grid"]["governors"][0].keys()}
    freqguard.load_case(case | table | {"grid": grid})


def run_cmake(text, root, folder):
    for name, case in {"north": "four_bus_paper", "south": "boost"}.items():
        (folder / name).symlink_to(root / "generated" / case)
        text = text.replace(f"{name}_guards", f"{case}_guards")
    (folder / "main.c").write_text(
        '#include "four_bus_paper/guards.h"\n#include "boost/guards.h"\n'
        "int main(void) { return four_bus_paper_MODES + boost_MODES - 7; }\n"
    )
    start = (
        "cmake_minimum_required(VERSION 3.13)\nproject(both C)\nadd_executable(controller main.c)"
    )
    (folder / "CMakeLists.txt").write_text(f"{start}\n{text}")
    shell("cmake -B built && cmake --build built --target controller && built/controller", folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem != "tutorial" and SNIPPET.search(page.read_text())],
    ids=lambda page: page.stem,
)
def test_every_snippet_runs(root, checkout, page):
    snippets, script = SNIPPET.findall(page.read_text()), ""
    for language, text in snippets:
        if language == "sh":
            shell(re.sub(r"(?m)^pip install.*", "", text), checkout)
        elif language == "python":
            script += text
        elif language == "c":
            (checkout / "use.c").write_text(text)
            shell("cc -std=c99 -Wall -Wextra -Werror -Igenerated/uncertain -c use.c", checkout)
        elif language not in NOT_CODE:
            {"toml": run_toml, "cmake": run_cmake}[language](text, root, checkout)
    (checkout / "example.py").write_text(script)
    # As from inside an output folder, where `import guards` is meant to be typed.
    printed = shell("PYTHONPATH=$PYTHONPATH:generated/four_bus python example.py", checkout)
    assert bool(printed) == ("print(" in script)
    if page.stem == "reference":
        deadband, nadir = map(float, printed.split())
        assert 0.3 < deadband < 0.341 and 59.5 < nadir < 59.6


def test_every_link_leads_somewhere(root):
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}

    broken = []
    for page in (root / "README.md", root / "CHANGELOG.md", *(root / "docs").glob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


@pytest.mark.parametrize("name", [name for name in freqguard.__all__ if name.islower()])
def test_every_option_is_documented(root, name):
    function = getattr(freqguard, name)
    options = [
        p for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY
    ]
    assert f"`{name}`" in (root / "docs/reference.md").read_text()
    assert [p.name for p in options if p.name not in function.__doc__] == []
