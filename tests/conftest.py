from pathlib import Path

import pytest

from freqguard.cli import main


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared(root):
    folder = root.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the outside test material, ../shared, is not there")
    return folder


@pytest.fixture
def cli(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        printed = capsys.readouterr()
        return status, printed.out, printed.err

    return run
