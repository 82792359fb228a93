"""folders.tar.xz holds output of version 0.1.0. Never write it again.

`case` is four_bus_paper at degree 4, and `problem` is prajna_jadbabaie_disturbed. `banded32` has a
type-3 turbine, two bands, a filter and a rotor floor. A name that ends in 32 is in float32.
"""

import shutil
import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    base = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("folders.tar.xz")) as archive:
        archive.extractall(base, filter="data")
    return base


@pytest.fixture
def copy(released, tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    return lambda name="case": shutil.copytree(released / name, tmp_path / name, ignore=skipped)
