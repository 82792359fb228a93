"""The scalar C under cppcheck's MISRA C:2012 add-on."""

import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from freqguard.emit.bundle import read_bundle
from freqguard.emit.folder import render_folder
from freqguard.verification.derivation import refitted

pytestmark = pytest.mark.skipif(not shutil.which("cppcheck"), reason="cppcheck is not installed")

# With Amendment 1. cppcheck itself finds some of these, and reports them as errors by name.
MANDATORY = {"9.1", "12.5", "13.6", "17.3", "17.4", "17.6", "19.1", "21.13", "21.17", "21.18"}
MANDATORY |= {"21.19", "21.20", "22.2", "22.4", "22.5", "22.6"}
# cppcheck reads no standard header.
DEFINED = ("FREQGUARD_NO_VECTORS", "INT_MAX=2147483647", "FLT_RADIX=2", "FLT_MANT_DIG=24")
DEFINED += ("FLT_MAX_EXP=128", "DBL_MANT_DIG=53", "DBL_MAX_EXP=1024")


def broken(files, folder):
    """Each rule, or name of an error, with a place where it was found."""
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    # Without a text for each rule, findings on one line look alike, and only the first is shown.
    texts = (f"Rule {a}.{b}\nText {a} {b}\n" for a in range(1, 23) for b in range(1, 22))
    (folder / "rules.txt").write_text("Appendix A Summary of guidelines\n" + "".join(texts))
    (folder / "misra.json").write_text('{"script": "misra.py", "args": ["--rule-texts=rules.txt"]}')
    options = ("--quiet", "--addon=misra.json", "--enable=style", "--std=c99", "--platform=unix32")
    layout = "--template={severity} {id} {file}:{line}"
    defines = (f"-D{macro}" for macro in DEFINED)
    command = ["cppcheck", *options, layout, *defines, "guards.c", "supervisor.c"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert done.stdout == ""  # where it says that the add-on could not run
    return {
        name.removeprefix("misra-c2012-"): place
        for severity, name, place in (line.split() for line in done.stderr.splitlines())
        if name.startswith("misra") or severity != "style"
    }


@pytest.fixture(scope="module")
def listed(root):
    manual = (root / "docs" / "generated-code.md").read_text(encoding="utf-8")
    section = re.search(r"^#+ [^\n]*MISRA.*?(?=^#|\Z)", manual, re.MULTILINE | re.DOTALL)[0]
    return set(re.findall(r"^\| (\d+\.\d+) ", section, re.MULTILINE))


@pytest.fixture(scope="module")
def polynomial(shipped):
    return refitted(read_bundle(shipped("four_bus_paper")), "case")


@pytest.fixture(scope="module")
def polytope(polynomial, made_up):
    shaped = made_up.polytopes(len(polynomial.manifest.states), [[6]] * 5)
    manifest = replace(polynomial.manifest, precision="float32")
    return replace(polynomial, manifest=manifest, certificate=shaped.certificate)


@pytest.mark.parametrize("kind", ["polynomial", "polytope"])
def test_only_the_rules_that_the_manual_lists_are_broken(request, kind, listed, tmp_path):
    found = broken(render_folder(request.getfixturevalue(kind)), tmp_path)
    assert found and not listed & MANDATORY
    assert {rule: place for rule, place in found.items() if rule not in listed} == {}


def test_a_broken_rule_would_show(listed, tmp_path):
    files = {
        "guards.c": "int first(const int a[static 2]) { goto end; end: return a[0]; }\n",
        "supervisor.c": "int unset(void) { int a; return a; }\n",
    }
    found = broken(files, tmp_path).keys() - listed
    assert found >= {"17.6", "15.1"} and found & {"uninitvar", "legacyUninitvar", "9.1"}
