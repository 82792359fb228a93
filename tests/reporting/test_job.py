import json
import shutil

import pytest


@pytest.fixture
def folder(problems):
    return problems["line"].folder


@pytest.mark.parametrize("name", ["guards.py", "supervisor.py"])
def test_altered_code_is_never_run_and_the_page_says_so(root, rendered, cli, parse, tmp_path, name):
    copy, trace = shutil.copytree(rendered("four_bus_paper"), tmp_path / "copy"), tmp_path / "ran"
    with (copy / name).open("a") as stream:
        stream.write(f"open({str(trace)!r}, 'w').close()\n")
    recording = root / "examples/recordings/synthetic_60hz.csv"
    status, printed, _ = cli("report", copy, "-o", tmp_path / "r.html", "--recordings", recording)
    page = parse(tmp_path / "r.html")
    assert status == 1 and not trace.exists()
    assert "Not verified. Do not use" in page.text[:200] and name in page.text and name in printed
    assert not page.plots and "Signature" not in page.text and "Passed" not in page.text


def test_a_name_from_a_failed_manifest_stays_text(folder, cli, parse, markup, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    manifest = json.loads((copy / "manifest.json").read_text())
    (copy / "manifest.json").write_text(json.dumps(manifest | {"name": markup}))
    assert cli("report", copy, "-o", tmp_path / "r.html")[0] == 1
    page = parse(tmp_path / "r.html")
    assert markup in page.text and not {"img", "a", "script"} & {tag for tag, _ in page.tags}


def test_json_and_replacing_an_earlier_report(folder, cli, tmp_path):
    output = tmp_path / "new folder" / "r.html"
    for _ in range(2):
        status, printed, _ = cli("report", folder, "-o", output, "--json")
        document = json.loads(printed)
        assert status == 0 and document["ok"] and document["verification"]["ok"]
        assert document["size_bytes"] == output.stat().st_size
    assert [path.name for path in output.parent.iterdir()] == ["r.html"]


def test_trajectories_are_screened_for_a_problem(folder, cli, parse, tmp_path):
    (tmp_path / "run.csv").write_text("x\n0\n0.5\n1.5\n")
    assert (
        cli("report", folder, "-o", tmp_path / "r.html", "--recordings", tmp_path / "run.csv")[0]
        == 0
    )
    assert parse(tmp_path / "r.html").row("run.csv")[1] == "trajectories: 1; not proved safe: 1"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nowhere -o r.html", "nowhere: is not a folder"),
        ("DIR -o notes.txt", "notes.txt: is not a report"),
        ("DIR -o .", "name a file"),
        ("DIR -o notes.txt/r.html", "cannot be written"),
        ("DIR -o r.html --recordings absent.csv", "absent.csv"),
        ("DIR -o r.html --recordings notes.txt", "notes.txt"),
        ("DIR -o r.html --unit mhz", "no recordings"),
        ("DIR", "-o/--output"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(
    folder, cli, tmp_path, monkeypatch, words, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    status, _, error = cli("report", *(folder if word == "DIR" else word for word in words.split()))
    assert status == 2 and message in error
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"notes.txt": "mine"}
