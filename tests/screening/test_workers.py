import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from freqguard import InputError, screen

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recordings(tmp_path_factory, grid, as_csv):
    place = tmp_path_factory.mktemp("many")
    for n in range(16):
        (place / f"{n:02}.csv").write_text(as_csv(*grid({40: 0.06 + n / 100})))
    (place / "bad.csv").write_text("nothing")
    (place / "states.csv").write_text("d_omega,d_pm,d_pv,d_omega_r\n0,0,0,0\n-0.6,0,0,0\n")
    return place


@pytest.fixture(scope="module")
def local(folder, recordings):
    result = screen(folder, recordings, jobs=1)
    assert len(result.worst_events()) == 16
    return result


def test_processes_give_the_local_results(folder, recordings, local):
    assert screen(folder, recordings, jobs=2) == local


def test_a_script_needs_no_main_guard(folder, recordings, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, freqguard\nprint(len(freqguard.screen(*sys.argv[1:], jobs=2).files))"
    )
    paths = [folder, recordings / "bad.csv", recordings / "states.csv"]
    done = subprocess.run([sys.executable, script, *paths], capture_output=True, text=True)
    assert done.stdout == "2\n"


def test_a_file_that_kills_its_process_does_not_stop_the_rest(folder, recordings, monkeypatch):
    def fatal_for_one(source, context):
        from freqguard.screening.results import FileResult

        if source.path.endswith("00.csv"):
            os._exit(1)
        return [FileResult(source.path)]

    monkeypatch.setattr("freqguard.screening.workers.screen_source", fatal_for_one)
    first, second = screen(folder, recordings / "00.csv", recordings / "01.csv", jobs=2).files
    assert "its process died" in first.error and second.error is None


def test_a_cluster_that_loses_a_worker_gives_the_local_results(folder, recordings, local):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=60,
    ) as cluster:
        nanny = cluster.workers[0]
        victim, lost = cluster.scheduler.workers[nanny.worker_address], []

        def kill_while_busy():
            deadline = time.monotonic() + 60
            while not (held := len(victim.processing)) and time.monotonic() < deadline:
                time.sleep(0.002)
            lost.append(held)
            os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

        killer = threading.Thread(target=kill_while_busy)
        killer.start()
        result = screen(folder, recordings, scheduler=cluster.scheduler_address)
        killer.join()
        assert victim.address not in cluster.scheduler.workers
    assert lost[0] > 0
    assert result == local


def test_without_dask_the_error_says_how_to_get_it(folder, recordings, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"freqguard\[dask\]"):
        screen(folder, recordings, scheduler="never contacted")
