"""Fresh folders from the committed certificates, and builds of them that the tests share."""

import importlib
import shutil
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from freqguard import export
from freqguard.case import case_from_table, case_to_table, example_path, load_case
from freqguard.design.modes import Modes
from freqguard.emit.bundle import State, read_bundle
from freqguard.emit.folder import write_folder
from freqguard.emit.hosts.block import block_of
from freqguard.emit.hosts.compiler import shared_library
from freqguard.emit.hosts.dll import dll_sources
from freqguard.emit.stored import stored_sources, stored_supervisor
from freqguard.verification.derivation import refitted


@pytest.fixture(scope="session")
def example(root):
    """Imports one of examples/hosts, or the benchmark, as running it would."""
    for package in ("ziglang", "unicorn", "elftools", "fmpy"):
        pytest.importorskip(package)
    if not shutil.which("cc") or sys.platform != "linux":
        pytest.skip("these tests need Linux and a C compiler")

    def load(name):
        with pytest.MonkeyPatch.context() as patch:
            for folder in ("hosts", "benchmarks"):
                patch.syspath_prepend(root / "examples" / folder)
            return importlib.import_module(name)

    return load


@pytest.fixture(scope="session")
def retuned():
    """A bundle for a case with other keys, keeping its guards."""

    def build(bundle, table, precision="float64", **sections):
        table = dict(table) | {key: table[key] | keys for key, keys in sections.items()}
        case = case_to_table(case_from_table(table, "case"))
        manifest = replace(bundle.manifest, precision=precision, case=case)
        return refitted(replace(bundle, manifest=manifest), "case")

    return build


@pytest.fixture(scope="session")
def unsolved(made_up, retuned):
    """An example's real supervisor round made-up guards, which saves solving for them."""

    def build(name, precision="float64", **sections):
        table = case_to_table(load_case(example_path(name)))
        table |= {key: table[key] | keys for key, keys in sections.items()}
        modes = Modes(case_from_table(table, name))
        shapes = [(2, 2, len(modes.case.grid.bands))] * len(modes.case.modes)
        bundle = made_up.random(modes.size, shapes, name=name)
        states = tuple(State(*state) for state in modes.plant.states)
        bundle = replace(bundle, manifest=replace(bundle.manifest, states=states))
        return retuned(bundle, table, precision)

    return build


@pytest.fixture(scope="session")
def built(example, tmp_path_factory):
    """A bundle's folder and its C, compiled by another compiler than the exports are."""

    def build(bundle):
        scratch, native = tmp_path_factory.mktemp(bundle.manifest.precision), example("native")
        write_folder(scratch / "folder", bundle)
        library = native.Library(scratch / "folder", scratch / "native.so")
        return SimpleNamespace(
            bundle=bundle,
            folder=scratch / "folder",
            case=example("grid").case_of(scratch / "folder"),
            library=library,
            supervisor=lambda: native.Supervisor(library),
        )

    return build


@pytest.fixture(scope="session")
def double(root, retuned, built):
    bundle = read_bundle(root / "generated" / "four_bus")
    return built(retuned(bundle, bundle.manifest.case))


@pytest.fixture(scope="session")
def single(double, built):
    manifest = replace(double.bundle.manifest, precision="float32")
    return built(replace(double.bundle, manifest=manifest))


@pytest.fixture(scope="session")
def farm(unsolved, built):
    """Two sources, and a range of inertia."""
    return built(unsolved("farm_and_battery", grid={"inertia_s": [3, 4.5], "inertia_bands": 2}))


@pytest.fixture(scope="session")
def events(example, double):
    return example("embedded").events(double.case, double.library, 5.0)


@pytest.fixture(scope="session")
def wrapped(tmp_path_factory):
    """A bundle's block, with no `verify`, which made-up guards would fail."""

    def wrap(bundle):
        folder = tmp_path_factory.mktemp("block")
        write_folder(folder, bundle)
        return block_of(bundle, stored_supervisor(folder), stored_sources(folder))

    return wrap


@pytest.fixture(scope="session")
def block(wrapped, double):
    return wrapped(double.bundle)


@pytest.fixture(scope="session")
def fmu(double):
    return export(double.folder, double.folder.parent / "four_bus.fmu").file


@pytest.fixture(scope="session")
def dll(block, double):
    path = double.folder.parent / "four_bus.so"
    path.write_bytes(shared_library(block, dll_sources(block), "linux64"))
    return path


@pytest.fixture(scope="session")
def answers():
    """What the C gives for each row of readings, in the order of the exports' outputs."""

    def run(supervisor, readings, sources=1):
        return [
            (
                supervisor.step(*reading),
                supervisor.flags,
                supervisor.margin,
                supervisor.loss_pu,
                *map(supervisor.power, range(sources)),
            )
            for reading in readings
        ]

    return run
