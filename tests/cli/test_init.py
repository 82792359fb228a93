import json

from freqguard.case import example_names, example_path, load_case


def test_the_default_is_the_four_bus_case(cli, tmp_path):
    status, out, _ = cli("init", "-o", tmp_path / "new" / "case.toml", "--json")
    assert (status, json.loads(out)["example"]) == (0, "four_bus")
    assert load_case(tmp_path / "new" / "case.toml").name == "four_bus"


def test_a_file_is_replaced_only_with_force(cli, tmp_path):
    path = tmp_path / "case.toml"
    path.write_text("mine")
    status, _, err = cli("init", "nordic", "-o", path)
    assert (status, path.read_text()) == (2, "mine")
    assert "--force" in err
    assert cli("init", "Great-Britain.toml", "-o", path, "--force")[0] == 0
    assert path.read_bytes() == example_path("great_britain").read_bytes()


def test_an_unknown_example_lists_the_known_ones(cli, tmp_path):
    status, _, err = cli("init", "../pyproject", "-o", tmp_path / "case.toml")
    assert status == 2
    assert ", ".join(example_names()) in err
    assert not list(tmp_path.iterdir())


def test_a_folder_is_not_a_file(cli, tmp_path):
    status, _, err = cli("init", "-o", tmp_path, "--force")
    assert status == 2
    assert "is a folder" in err
