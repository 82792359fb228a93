import json
import re
import shutil
from fractions import Fraction
from functools import cache

import pytest

import freqguard
from freqguard.emit.bundle import read_bundle
from freqguard.emit.folder import write_folder
from freqguard.verification.derivation import refitted


@pytest.fixture(scope="module")
def present(shipped, tmp_path_factory):
    """A shipped folder, as this very revision writes it."""

    @cache
    def write(name):
        folder = tmp_path_factory.mktemp(name)
        write_folder(folder, refitted(read_bundle(shipped(name)), name))
        return folder

    return write


@pytest.fixture
def copy(present, tmp_path):
    return lambda name="four_bus_paper": shutil.copytree(present(name), tmp_path / name)


def edit(path, keys, change):
    document = holder = json.loads(path.read_text())
    for key in keys[:-1]:
        holder = holder[key]
    key = next(iter(holder)) if keys[-1] is ... else keys[-1]
    holder[key] = change(holder[key])
    path.write_text(json.dumps(document))


def nudged(text):
    return str(Fraction(text) + Fraction(1, 10**12))


PROOF = ("guards", 1, "proofs", 0)


@pytest.mark.parametrize(
    ("name", "keys", "named"),
    [
        ("four_bus_paper", ("barrier", "polynomial", ...), "B_d2: condition 'unsafe 1' fails"),
        (
            "four_bus_paper",
            ("barrier", "witnesses", "flow 1", "squares", 0, "gram", 3, 1),
            "B_d2: condition 'flow 1' fails",
        ),
        ("four_bus_paper", ("system", "dynamics", 1, ...), "B_d2: condition 'flow 1' fails"),
        ("four_bus_paper", ("system", "unsafe", 0, 0, "0 0 0 0"), "B_d2: condition 'unsafe 1'"),
        ("four_bus_paper", ("barrier", "coordinates", "offset", 0), "B_d2: condition"),
        ("four_bus", ("system", "dynamics", 6, ...), "remainder condition 'flow 1' fails"),
        ("four_bus", ("reduction", "gap", "matrix", 0, 0), "B_d2: remainder condition"),
        ("four_bus", ("reduction", "shadow", "unsafe", 0, 0, ...), "remainder condition 'unsafe"),
    ],
)
def test_any_change_to_a_proof_is_named(cli, copy, name, keys, named):
    folder = copy(name)
    edit(folder / "certificate.json", PROOF + keys, nudged)
    status, out, _ = cli("verify", folder)
    assert status == 1
    assert named in out


@pytest.mark.parametrize(
    ("file", "keys", "value", "named"),
    [
        ("manifest.json", ("case", "grid", "inertia_s"), 4.00001, "the proved dynamics are not"),
        ("manifest.json", ("case", "safety", "loss_pu"), 0.1501, "the proved dynamics are not"),
        ("manifest.json", ("case", "safety", "margin_hz"), 1e-6, "the proved limit is not"),
        ("manifest.json", ("case", "supervisor", "latency_s"), 0.05, "supervisor.json"),
        ("manifest.json", ("proved", "not_proved"), [], "'proved' is not"),
        ("manifest.json", ("states", 0, "unit"), "pu", "'states' is not"),
        ("manifest.json", ("precision",), "float32", "guards.c, line"),
        ("supervisor.json", ("constants", "nominal_hz"), 60.1, "constants.nominal_hz"),
        ("manifest.json", ("supervisor", "latency_s"), 0.5, "'supervisor' is not"),
        ("manifest.json", ("corners",), [], "'corners' must be"),
        ("manifest.json", ("corners",), [{"safety.loss_pu": 0.01}], "'corners' must be"),
        ("manifest.json", ("figures",), {}, "was changed after it was written"),
        ("certificate.json", ("guards", 0, "box", 0, 0), "-9", "guards.c, line"),
        ("certificate.json", ("guards", 0, "proofs"), [], "has 0 proofs"),
        ("certificate.json", ("guards",), [], "its guards are not"),
    ],
)
def test_files_that_disagree_are_named(cli, copy, file, keys, value, named):
    folder = copy()
    edit(folder / file, keys, lambda _: value)
    status, out, _ = cli("verify", folder, "--json")
    document = json.loads(out)
    assert (status, document["ok"], document["proved"]) == (1, False, None)
    assert any(named in failure for failure in document["failures"])


def test_a_true_proof_of_another_mode_is_refused(copy):
    folder = copy()
    other = json.loads((folder / "certificate.json").read_text())["guards"][4]["proofs"]
    edit(folder / "certificate.json", ("guards", 0, "proofs"), lambda _: other)
    assert freqguard.verify(folder).failures == (
        "B_d1: the proved dynamics are not those of the case in manifest.json",
    )


@pytest.mark.parametrize("file", ["guards.c", "supervisor.py"])
def test_a_changed_literal_is_found_by_line(copy, file):
    path = copy() / file
    text = path.read_text()
    digit = list(re.finditer(r"\d\.\d{8}([0-8])", text))[40].start(1)
    path.write_text(text[:digit] + "9" + text[digit + 1 :])
    line = text.count("\n", 0, digit) + 1
    result = freqguard.verify(path.parent)
    assert not result
    assert result.failures == (f"{file}, line {line}: is not what the certificate renders to",)


def test_missing_and_lengthened_code_fails(copy):
    folder = copy()
    (folder / "guards.h").unlink()
    with (folder / "guards.c").open("a") as stream:
        stream.write("int more;\n")
    assert [failure[:8] for failure in freqguard.verify(folder).failures] == [
        "guards.c",
        "guards.h",
    ]


def test_windows_line_ends_and_reformatted_json_still_verify(copy):
    folder = copy()
    (folder / "guards.c").write_bytes((folder / "guards.c").read_bytes().replace(b"\n", b"\r\n"))
    edit(folder / "certificate.json", ("format",), lambda version: version)
    assert freqguard.verify(folder).ok


@pytest.mark.parametrize("file", ["certificate.json", "manifest.json", "supervisor.json"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: b"", "not valid JSON"),
        (lambda data: b"\x89PNG\r\n\x1a\n\xff\xfe", "not JSON text"),
        (lambda data: b'{"name": "left-pad"}', "no format number"),
        (lambda data: b"[" * 100_000, "not JSON text"),
        (lambda data: b'{"format": 1, "colour": 3}', "unknown key 'colour'"),
        (lambda data: data.replace(b'"format": 1', b'"format": 2', 1), "upgrade freqguard"),
    ],
)
def test_an_unreadable_file_is_bad_input(cli, copy, file, damage, cause):
    path = copy() / file
    path.write_bytes(damage(path.read_bytes()))
    status, out, err = cli("verify", path.parent)
    assert (status, out) == (2, "")
    assert file in err and cause in err and len(err.splitlines()) == 1


@pytest.mark.parametrize("value", ["1/0", "0.5", "1e999", 3, None, "__import__('os')"])
def test_a_malformed_number_is_placed(cli, copy, value):
    folder = copy()
    edit(folder / "certificate.json", (*PROOF, "barrier", "polynomial", ...), lambda _: value)
    status, _, err = cli("verify", folder)
    assert status == 2
    assert "guards[1].proofs[0].barrier.polynomial: expected a rational" in err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"degree": ', '"degree": NaN, "was": ', "figures.degree: expected a finite number"),
        ('"damping": 1.0', '"damping": 1e999', "case.grid.damping: expected a finite number"),
        ('"damping": ', '"damping": 9, "damping": ', "the key 'damping' is given twice"),
        ('"guards.c"', '"../guards.c"', "is no plain file name"),
    ],
)
def test_a_manifest_that_cannot_be_meant_gets_one_line(cli, copy, old, new, cause):
    path = copy() / "manifest.json"
    path.write_text(path.read_text().replace(old, new, 1))
    status, out, err = cli("verify", path.parent)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err


def test_a_tiny_term_of_high_degree_cannot_hide_in_the_tolerance(copy):
    folder, term = copy(), {"0 0 0 40": "-1/1000000000000000"}
    edit(folder / "certificate.json", (*PROOF, "system", "unsafe", 0, 0), lambda side: side | term)
    assert any("is not linear" in failure for failure in freqguard.verify(folder).failures)


def test_the_verdict_fits_a_screen_and_the_statement_is_behind_a_flag(cli, shipped):
    short, full = (cli("verify", shipped("four_bus_paper"), *flag)[1] for flag in ([], ["--full"]))
    assert len(short.splitlines()) < 16 and "Assumed" not in short and "Assumed" in full
    for line in ("between 59.5 and 60.5 Hz", "NOT COVERED"):
        assert line in " ".join(short.split()) and line in full
    assert "Supervisor: not proved" in short and "support=5, sample_s=0.01" in short
