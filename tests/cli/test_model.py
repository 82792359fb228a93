import json
import os
import subprocess
import sys

import pytest

from freqguard.case import example_names, example_path


def test_the_text_holds_the_reference_figures(cli):
    status, out, _ = cli("model", example_path("four_bus"))
    assert status == 0
    for figure in (
        "1.125 Hz/s",
        "59.429 Hz",
        "0.920864",
        "-8934.4",
        "-6.300386",
        "0.4723",
        "5 -> 3",
    ):
        assert figure in out


@pytest.mark.parametrize("name", example_names())
def test_text_and_json_agree(cli, name):
    document = json.loads(cli("model", example_path(name), "--json")[1])
    text = cli("model", example_path(name))[1]
    assert document["name"] == name
    if reduced := document["sources"][0]["reduced"]:
        assert f"{reduced['b']:.6f}" in text
    else:
        assert "Reduced coefficients" not in text
    assert all(f"{mode['nadir_hz']:.4f}" in text for mode in document["modes"])


def test_it_says_when_mode_1_needs_no_help(cli, tmp_path):
    text = example_path("four_bus").read_bytes().replace(b"loss_pu = 0.15", b"loss_pu = 0.1")
    (tmp_path / "case.toml").write_bytes(text)
    assert "Mode 1 holds this loss with no help" in cli("model", tmp_path / "case.toml")[1]


def test_a_bad_case_exits_2_with_one_line(cli, tmp_path):
    text = example_path("four_bus").read_bytes().replace(b"-0.2", b"-0.39")
    (tmp_path / "case.toml").write_bytes(text)
    status, out, err = cli("model", tmp_path / "case.toml")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "case.toml: modes[3].k_inertia" in err


def test_the_model_does_not_depend_on_the_hash_seed():
    command = [sys.executable, "-m", "freqguard", "model", example_path("four_bus"), "--json"]
    first, second = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert first == second
