import signal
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
    """A shipped folder again with other [supervisor] settings, which need no new proof."""
    from dataclasses import replace

    from freqguard.case import case_from_table
    from freqguard.design.modes import Modes
    from freqguard.design.statement import statement
    from freqguard.design.supervisor_fit import fit_supervisor
    from freqguard.emit.bundle import Bundle, read_bundle
    from freqguard.emit.folder import write_folder

    def write(name, **settings):
        bundle, folder = read_bundle(shipped(name)), tmp_path_factory.mktemp(name)
        table = dict(bundle.manifest.case)
        table["supervisor"] = table["supervisor"] | settings
        modes = Modes(case_from_table(table, name))
        fitted = fit_supervisor(modes)
        manifest = replace(bundle.manifest, case=table, proved=statement(modes, fitted))
        write_folder(folder, Bundle(manifest, bundle.certificate, fitted))
        return folder

    return write
