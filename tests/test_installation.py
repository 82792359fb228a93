"""As a user installs it: from a wheel and from a git URL, run outside the checkout."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_generates_outside_the_checkout(root, tmp_path, source):
    if source == "git":
        if not (root / ".git").exists():
            pytest.skip("this is not a git checkout")
        wanted = f"git+{root.as_uri()}"
    else:
        build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, root]
        subprocess.run(build, check=True, capture_output=True)
        (wanted,) = tmp_path.glob("*.whl")
    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    subprocess.run([*install, "--target", site, wanted], check=True, capture_output=True)

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(
            [sys.executable, *words], cwd=work, env=environment, text=True
        )

    where = run("-c", "from freqguard.files.shipped import shipped; print(shipped('templates'))")
    assert where.startswith(str(site))
    command = site / "bin" / "freqguard"
    run(command, "init", "four_bus_paper", "-o", "case.toml")
    generated = json.loads(
        run(command, "generate", "case.toml", "-o", "out", "--degree=4", "--json")
    )
    assert generated["guards"] == ["B_d1", "B_d2", "B_d3", "B_d4", "B_d5"]
    assert json.loads(run("-m", "freqguard", "verify", "out", "--json"))["ok"]
