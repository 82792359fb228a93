import re
from pathlib import Path

import pytest

from freqguard import simulate
from freqguard.case import example_path


@pytest.fixture
def files(andes, tmp_path, monkeypatch):
    """The stock 14-bus files, with a GGOV1 at bus 6 and a GENSAL at bus 3."""
    monkeypatch.chdir(tmp_path)
    raw, dyr = (Path(andes.get_case(f"ieee14/ieee14.{s}")).read_text() for s in ("raw", "dyr"))
    dyr = re.sub(
        r" 3 'GENROU'[^/]*", " 3 'GENSAL' 1 6.5 .06 .05 5 0 1.8 1.75 .6 .34 .15 .09 .38", dyr
    )
    Path("a.raw").write_text(raw)
    Path("salient.dyr").write_text(dyr)
    Path("a.dyr").write_text(re.sub(r" 6 'TGOV1'[^/]*", " 6 'GGOV1' 1 1 0 0.05" + " 1" * 32, dyr))


def test_a_replaced_governor_is_refused(files, cli, root):
    for words in (
        ("derive", "a.raw", "-o", "case.toml"),
        ("simulate", root / "generated/ieee14", "--network", "a.raw"),
    ):
        status, out, err = cli(*words)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert "replaces GGOV1 by TGOV1 at bus 6, and keeps only R" in err
        assert "--accept-replaced" in err
    assert not Path("case.toml").exists()


def test_once_accepted_every_replacement_is_named(files, cli, root):
    words = ("--network", "a.raw", "--accept-replaced", "--duration", 0.1, "--loss-at", 0)
    status, out, _ = cli("simulate", root / "generated/ieee14", *words)
    assert status == 0
    assert "ANDES replaces GENSAL by GENROU at bus 3." in out
    assert "ANDES replaces GGOV1 by TGOV1" in out
    assert "Outside the proof: ANDES replaced a governor" in out


def test_another_replaced_model_is_named_and_not_refused(files, live):
    network = live("a.raw", dynamics="salient.dyr")
    network.refuse_changes()
    assert network.notes[0] == "ANDES replaces GENSAL by GENROU at bus 3."


def test_a_cases_own_network_runs_with_a_warning(files, root):
    text = example_path("ieee14").read_text()
    Path("own.toml").write_text(text.replace('file = "ieee14"', 'file = "a.raw"'))
    settings = {"plant": "andes", "against": "own.toml", "duration_s": 0.1, "loss_at_s": 0}
    result = simulate(root / "generated/ieee14", **settings)
    assert any("replaced a governor" in reason for reason in result.outside_proof)
