"""Folders that another revision of the generator wrote, and what `verify` says beside a pass."""

import json
import py_compile
import shutil
from dataclasses import replace

import pytest
from flint import fmpq

import freqguard
from freqguard.emit import folder as writer
from freqguard.emit import hashes
from freqguard.emit.bundle import read_bundle
from freqguard.verification import derivation


@pytest.fixture(scope="session")
def today(released):
    return derivation.refitted(read_bundle(released / "case"), "case")


@pytest.fixture
def older(today, tmp_path, monkeypatch):
    def write(bundle=today, comment="/* once */\n", revision="0" * 16):
        def rendered(bundle, render=writer.render_guards):
            files = render(bundle)
            return files | {"guards.c": files["guards.c"] + comment}

        with monkeypatch.context() as patch:
            patch.setattr(writer, "render_guards", rendered)
            patch.setattr(writer, "revision", lambda: revision)
            writer.write_folder(tmp_path / "older", bundle)
        return tmp_path / "older"

    return write


def append(path, text):
    path.write_text(path.read_text() + text)


def test_a_changed_template_is_another_revision(root, tmp_path, monkeypatch):
    templates = shutil.copytree(root / "templates", tmp_path / "templates")
    monkeypatch.setattr(hashes, "shipped", lambda _: templates)
    banner = templates / "banner.c.j2"
    banner.write_bytes(banner.read_bytes().replace(b"\n", b"\r\n"))
    append(templates / "report" / "page.html.j2", "no part of a folder")
    assert hashes.revision.__wrapped__() == hashes.revision()
    append(banner, "/* new */")
    assert hashes.revision.__wrapped__() != hashes.revision()


def test_other_code_passes_on_its_hashes_and_says_so(older, cli, tmp_path):
    folder = older()
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    status, out, _ = cli("verify", folder)
    assert status == 0 and "Verified" not in out and "edited the manifest too" in out
    assert "NOT derived again" in out.splitlines()[0]
    status, out, _ = cli("verify", folder, "--strict")
    assert status == 1 and "freqguard upgrade" in out
    assert cli("upgrade", folder, "-o", tmp_path / "new")[0] == 0
    assert freqguard.verify(tmp_path / "new", strict=True).derived


def test_another_revision_that_renders_the_same_is_derived(older):
    assert freqguard.verify(older(comment=""), strict=True).derived


def test_the_present_revision_is_never_taken_on_its_hashes(older):
    (failure,) = freqguard.verify(older(revision=hashes.revision())).failures
    assert failure.startswith("guards.c, line")


def test_an_edit_is_caught_and_nothing_is_made_of_it(older, tmp_path):
    folder = older()
    for name in ("guards.c", "supervisor.py"):
        append(folder / name, "raise SystemExit\n")
    changed, placed = freqguard.verify(folder).failures
    assert changed.startswith("guards.c: was changed") and placed.startswith("supervisor.py, line")
    with pytest.raises(freqguard.NoProofError, match="not upgraded"):
        freqguard.upgrade(folder, tmp_path / "new")
    with pytest.raises(freqguard.NoProofError, match="not loaded"):
        freqguard.load(folder)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("keys", [["files"], ["seal"], ["revision", "files", "seal", "supervisor"]])
def test_a_manifest_stripped_of_its_hashes_fails(older, cli, keys):
    path = older() / "manifest.json"
    kept = {key: value for key, value in json.loads(path.read_text()).items() if key not in keys}
    path.write_text(json.dumps(kept))
    assert cli("verify", path.parent)[0] in (1, 2)


def test_a_forged_promise_is_never_repeated(older, today):
    honest = today.manifest.proved
    forged = replace(honest, promises={"B_d1": "Safe under any loss."}, not_proved=())
    check = freqguard.verify(older(replace(today, manifest=replace(today.manifest, proved=forged))))
    assert not check.derived and check.proved.promises == honest.promises
    assert check.proved.not_proved[0].startswith("NOT COVERED")


def test_a_case_that_is_now_refused_a_supervisor_still_passes(older, monkeypatch):
    def refuse(*_):
        raise freqguard.InputError("too slow a meter")

    monkeypatch.setattr(derivation, "fit_supervisor", refuse)
    assert freqguard.verify(older()).ok


def test_upgrade_never_writes_in_its_source(copy, cli):
    folder = copy("problem")
    for output in (folder, folder / "new", folder / ".." / folder.name):
        status, _, err = cli("upgrade", folder, "-o", output)
        assert status == 2 and "choose a folder outside it" in err


@pytest.mark.parametrize(
    ("file", "shadows"),
    [
        ("guards/__init__.py", True),
        ("guards.abi3.so", True),
        ("numba.py", True),
        ("guards.h.gch", True),
        ("float.h", True),
        ("guards (1).c", False),
        ("supervisor.c", False),
    ],
)
def test_a_foreign_file_is_named(copy, file, shadows):
    path = copy("problem") / file
    path.parent.mkdir(exist_ok=True)
    path.write_text("PyInit_guards")
    check = freqguard.verify(path.parents[file.count("/")])
    (line,) = check.failures if shadows else check.warnings
    assert line.startswith(file.partition("/")[0] + ":")


def test_only_bytecode_that_ignores_its_source_is_a_shadow(copy):
    folder = copy("problem")
    (folder / "guards").mkdir()
    (folder / "notes.py").write_text("")
    py_compile.compile(folder / "guards.py", invalidation_mode=py_compile.PycInvalidationMode(1))
    check = freqguard.verify(folder)
    assert check.ok and not check.warnings
    unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
    py_compile.compile(folder / "guards.py", invalidation_mode=unchecked)
    assert "without looking at guards.py" in freqguard.verify(folder).failures[0]


def test_a_box_without_the_state_at_rest_is_warned_of(today, tmp_path, cli):
    first, *others = today.certificate.guards
    first = replace(first, box=((first.box[0][0], fmpq(-1, 10)), *first.box[1:]))
    certificate = replace(today.certificate, guards=(first, *others))
    writer.write_folder(tmp_path, replace(today, certificate=certificate))
    status, out, _ = cli("verify", tmp_path)
    assert status == 0 and "Warning: B_d1: its box leaves out the state at rest (d_omega" in out


def test_the_caveats_of_prove_are_printed_again(tmp_path, cli):
    answer = freqguard.prove(
        output=tmp_path,
        states=["x"],
        dynamics=["-x + d"],
        disturbances={"d": [-1, 1]},
        initial=["x <= 1"],
        unsafe=["x >= 3"],
        domain=["x <= 9"],
    )
    status, out, _ = cli("verify", tmp_path)
    assert status == 0 and answer.notes and "d stays between -1 and 1" in out
    proved = answer.proved
    assert all(line in out for line in (*answer.notes, *proved.assumptions, *proved.not_proved))
