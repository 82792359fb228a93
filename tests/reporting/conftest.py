import json
import shutil
from dataclasses import dataclass
from html.parser import HTMLParser

import pytest

import freqguard
from freqguard.design.corners import Corners
from freqguard.design.ranges import vertices
from freqguard.emit.bundle import read_bundle
from freqguard.emit.folder import write_folder
from freqguard.verification.derivation import refitted

# What a spreadsheet's header could hold, and what HTML, JSON or plotly would each act on.
MARKUP = '</script><img src=x onerror="window.ran=1"><a href="x.html">a</a> &lt; <b>%{x}'
BROWSER_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
ONE_MODE = """
name = "one_mode"
[grid]
nominal_hz = 50
inertia_s = [6, 7]
inertia_bands = 2
damping = 1
droop = 0.04
turbine_time_s = 0.3
governor_time_s = 0.1
[safety]
limit_hz = 0.5
loss_pu = 0.1
[turbine]
model = "battery"
time_s = 0
[[modes]]
k_inertia = 0
k_droop = 0
[synthesis]
degree = 2
method = "grow"
"""
SITE = """
name = "site"
[grid]
nominal_hz = 50
base_mva = 1000
stored_energy_mws = [4000, 5000]
inertia_bands = 2
damping_mw_per_hz = 20
[[grid.governors]]
response_mw_per_hz = [200, 210]
governor_time_s = 0
turbine_time_s = 1.5
[[grid.governors]]
response_mw_per_hz = 100
governor_time_s = 0.2
turbine_time_s = 0.5
[safety]
limit_hz = 0.5
loss_mw = 95
offset_hz = 0.03
[turbine]
model = "state_space"
states = ["speed"]
a = [[-0.08]]
b = [-5]
c = [0.016]
d = 1
rotor_state = "speed"
rotor_speed_hz = 60
rating_mw = 300
power_limit_mw = 45
[[modes]]
[[modes]]
boost_mw = 45
[synthesis]
guard = "polytope"
"""
PROBLEMS = {
    "line": {
        "states": ["x"],
        "dynamics": ["x^3 - x"],
        "initial": ["1/100 - x^2"],
        "unsafe": ["x^2 - 4"],
        "grow": True,
        "max_degree": 2,
    },
    "plane": {
        "states": ["x", "y"],
        "dynamics": ["1", "d - y"],
        "initial": ["1/4 - x^2 - y^2"],
        "unsafe": ["y - 1", "x - 1/2"],
        "domain": ["-1 <= x <= 3", "-2 <= y <= 2"],
        "disturbances": {"d": ["-1/10", "1/10"]},
    },
    "space": {
        "states": ["x", "y", "z"],
        "dynamics": ["-x + y", "-x - y", "-z + x*y"],
        "initial": ["1/4 - x^2 - y^2 - z^2"],
        "unsafe": ["x - 1"],
    },
}


class Parsed(HTMLParser):
    """A page's tags, text, table rows and plot data, read without the code that wrote it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self.text, self.plots, self._open = [], [], "", {}, None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._open = dict(attributes).get("id", tag) if tag == "script" else tag
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open == "plots":
            self.plots = json.loads(data)
        elif self._open == "td":
            self.rows[-1].append(data)
        if self._open not in ("plots", "script", "style", "title"):
            self.text += data

    def row(self, *start):
        return next(row for row in self.rows if tuple(row[: len(start)]) == start)

    def curves(self, figure, view, panel):
        data = self.plots[figure]
        traces = (data["traces"][n] for n in data["views"][view][panel]["traces"])
        return {trace["meta"]: trace for trace in traces}


@dataclass
class Made:
    folder: object
    result: object
    page: Parsed


def make(folder, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("freqguard.reporting.case.stress._MOST_RUNS", 20)
        result = freqguard.report(folder, folder.parent / f"{folder.name}.html", **options)
    return Made(folder, result, Parsed(result.path))


@pytest.fixture(scope="session")
def parse():
    return Parsed


@pytest.fixture(scope="session")
def make_page():
    return make


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def rendered(root, tmp_path_factory):
    """Copies of the committed folders, rendered afresh from their certificates."""
    base = tmp_path_factory.mktemp("rendered")

    def render(name):
        if not (base / name).exists():
            write_folder(base / name, refitted(read_bundle(root / "generated" / name), name))
        return base / name

    return render


@pytest.fixture(scope="session")
def four_bus(root, rendered, tmp_path_factory):
    """With a recording of two columns, so that the page has to name the one with the markup."""
    lines = (root / "examples/recordings/synthetic_60hz.csv").read_text().splitlines()
    rows = [f"{line},{line.split(',')[1]}" for line in lines if line[:1].isdigit()]
    quoted = MARKUP.replace('"', '""')
    path = tmp_path_factory.mktemp("recordings") / "a&b's.csv"
    path.write_text("\n".join([f'time,frequency_hz,"{quoted}"', *rows]))
    return make(rendered("four_bus"), recordings=path, reading={"columns": ["2", "3"]})


@pytest.fixture(scope="session")
def one_mode(tmp_path_factory):
    base = tmp_path_factory.mktemp("one_mode")
    (base / "case.toml").write_text(ONE_MODE)
    return make(freqguard.generate(base / "case.toml", base / "one_mode", start="one").folder)


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """In MW and ranges, with a boost and polytopes. It is proved at both ends of its response."""
    base = tmp_path_factory.mktemp("site")
    (base / "case.toml").write_text(SITE)

    def both_ends(corners):
        return Corners(corners.case, tuple(vertices(corners.case)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("freqguard.jobs.generate.with_further_corners", both_ends)
        return make(freqguard.generate(base / "case.toml", base / "site").folder)


@pytest.fixture(scope="session")
def problems(tmp_path_factory):
    base = tmp_path_factory.mktemp("problems")
    return {
        name: make(freqguard.prove(None, base / name, name=name, **keys).folder)
        for name, keys in PROBLEMS.items()
    }


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    with api.sync_playwright() as playwright:
        path = next(found, None) or shutil.which(playwright.chromium.executable_path)
        if path is None:
            pytest.skip("no browser: Chromium is not on PATH, nor installed for Playwright")
        launched = playwright.chromium.launch(executable_path=path, args=BROWSER_FLAGS.split())
        yield launched
        launched.close()
