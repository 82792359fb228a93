import gc
import signal
from pathlib import Path

import pytest

from freqguard.cli import main

# numba and sympy make many small objects, and collecting them often slows a compilation by a fifth.
gc.set_threshold(100_000, 20, 100)

LONGEST_FIRST = ("test_manual", "reporting", "test_generate", "test_closed_loop", "test_prove")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file goes to one worker, as do the report's files, which share costly fixtures."""

    def group(item):
        return "reporting" if item.path.parent.name == "reporting" else item.path.stem

    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
    place = {name: number for number, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: place.get(group(item), len(place)))


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def cases(root):
    return root / "tests" / "cases"


@pytest.fixture(scope="session")
def shared(root):
    folder = root.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the outside data, ../shared, is not there")
    return folder


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores Ctrl-C, and so would its children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def cli(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        printed = capsys.readouterr()
        return status, printed.out, printed.err

    return run


@pytest.fixture(scope="session")
def shipped(root):
    """The committed output of an example case."""
    return lambda name: root / "generated" / name


@pytest.fixture(scope="session")
def retuned(shipped, tmp_path_factory):
    """A shipped folder's guards, with other [supervisor] settings and searched allowances."""
    from dataclasses import replace

    from freqguard.emit.bundle import Bundle, read_bundle
    from freqguard.emit.folder import write_folder
    from freqguard.verification.derivation import refitted

    def write(name, **settings):
        bundle, folder = read_bundle(shipped(name)), tmp_path_factory.mktemp(name)
        table = dict(bundle.manifest.case)
        table["supervisor"] = table["supervisor"] | settings
        guards_only = replace(bundle.certificate, closed_loop=None)
        changed = Bundle(replace(bundle.manifest, case=table), guards_only)
        write_folder(folder, refitted(changed, name))
        return folder

    return write


@pytest.fixture(scope="session")
def case():
    """An example with tables updated, as in `grid={"droop": 1}`. None removes a key or table."""

    from freqguard.case import case_from_table, case_to_table, example_path, load_case

    def merged(old, new):
        if not isinstance(old, dict) or not isinstance(new, dict) or "model" in new:
            return new
        both = old | {key: merged(old.get(key), value) for key, value in new.items()}
        return {key: value for key, value in both.items() if value is not None}

    def build(example="four_bus", **changes):
        table = case_to_table(load_case(example_path(example)))
        return case_from_table(merged(table, changes), "my.toml")

    return build
