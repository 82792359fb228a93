import numpy as np
import pytest
from scipy.signal import lsim

from freqguard import screen

START = np.datetime64("2024-03-14T10:00:00.000")


@pytest.fixture(scope="session")
def folder(root):
    """60 Hz guards with a limit of 0.5 Hz, for a loss of 0.15 pu."""
    return root / "generated" / "four_bus_paper"


@pytest.fixture(scope="session")
def folder_50(root):
    return root / "generated" / "great_britain"


@pytest.fixture(scope="session")
def grid():
    """The four-bus grid's frequency with no support, written apart from the package's models."""
    h, damping, droop, turbine, governor = 4, 1, 0.05, 0.3, 0.1
    a = [
        [-damping / (2 * h), 60 / (2 * h), 0],
        [0, -1 / turbine, 1 / turbine],
        [-1 / (droop * 60 * governor), 0, -1 / governor],
    ]
    system = (a, [[-60 / (2 * h)], [0], [0]], [[1, 0, 0]], 0)

    def frequency(losses, seconds=120, period=0.1, noise=0.0003, lasting=20):
        time = np.round(np.arange(round(seconds / period)) * period, 6)
        loss = np.zeros(len(time))
        for start, size in losses.items():
            loss += size * (time >= start) * np.clip((start + lasting - time) / 10 + 1, 0, 1)
        hz = 60 + lsim(system, loss, time, interp=False)[1]
        return time, np.round(hz + np.random.default_rng(1).normal(0, noise, len(time)), 4)

    return frequency


@pytest.fixture(scope="session")
def readings(grid):
    """Two minutes, with the design loss at 40 s."""
    return grid({40: 0.15})


@pytest.fixture(scope="session")
def stamps():
    def as_text(time, start=START):
        elapsed = np.round(np.asarray(time) * 1000).astype("timedelta64[ms]")
        return [str(stamp) for stamp in np.datetime64(start, "ms") + elapsed]

    return as_text


@pytest.fixture(scope="session")
def as_csv(stamps):
    def text(time, hz, header="time,frequency"):
        times = time if isinstance(time[0], str) else stamps(time)
        rows = [f"{stamp},{value}" for stamp, value in zip(times, hz, strict=True)]
        return "\n".join([header, *rows, ""])

    return text


@pytest.fixture
def screened(folder, tmp_path):
    """The result for one file with this content."""

    def run(content, name="recording.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        (result,) = screen(folder, path, **options).files
        return result

    return run


@pytest.fixture(scope="session")
def clean(folder, readings, as_csv, tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "clean.csv"
    path.write_text(as_csv(*readings))
    return screen(folder, path).files[0]


@pytest.fixture(scope="session")
def assert_as_clean(clean, readings):
    """The same readings and the same event as the plain CSV gives."""

    def check(result, start=None):
        assert result.error is None
        hz = readings[1]
        assert result.samples == len(hz)
        assert (result.min_hz, result.max_hz) == pytest.approx((hz.min(), hz.max()), abs=1e-5)
        (event,), (expected,) = result.events, clean.events
        assert event.start == (start or expected.start)
        assert event.duration_s == pytest.approx(expected.duration_s)
        assert event.switches[0].after_s == pytest.approx(expected.switches[0].after_s)

    return check


@pytest.fixture
def small_chunks(monkeypatch):
    """Cut files into chunks of about this many bytes, with as little held back as can be."""

    def use(size):
        monkeypatch.setattr("freqguard.screening.formats.delimited.BLOCK_BYTES", size)
        monkeypatch.setattr("freqguard.screening.formats.table.CHUNK_ROWS", size // 30)
        monkeypatch.setattr("freqguard.screening.recordings.timeline.HELD_ROWS", 5)

    return use
