"""Each test places its own Ctrl-C, so none depends on how fast the machine is."""

import ctypes
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

import llvmlite.binding as llvm
import pytest

import freqguard
from freqguard.files.atomic import write_file
from freqguard.interrupts import interruptible

pytestmark = [
    pytest.mark.usefixtures("ctrl_c"),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]


def press():
    signal.raise_signal(signal.SIGINT)


def in_a_callback():
    ctypes.CFUNCTYPE(None)(press)()


def in_a_finaliser():
    type("Doomed", (), {"__del__": lambda _: press()})()


def caught_by_a_library():
    with suppress(BaseException):
        press()


def turned_into_another_error():
    try:
        press()
    except BaseException:
        raise ImportError("initialisation failed") from None


WAYS = [press, in_a_callback, in_a_finaliser, caught_by_a_library, turned_into_another_error]


@pytest.mark.parametrize("way", WAYS)
def test_a_waiting_job_stops(way):
    went_on = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        way()
        went_on.append(threading.Event().wait(20))
    assert not went_on


@pytest.mark.parametrize("way", WAYS)
def test_nothing_is_written_afterwards(way, tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), interruptible():
        way()
        write_file(tmp_path / "kept", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept": "old"}


@pytest.mark.parametrize(("further_presses", "finishes"), [(0, True), (3, False)])
def test_only_pressing_again_cuts_cleaning_up_short(further_presses, finishes):
    finished = False
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            press()
        finally:
            time.sleep(0.18)
            for _ in range(further_presses):
                press()
            finished = True
    assert finished == finishes


def test_llvm_finishes_its_call_first():
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine, steps = llvm.Target.from_default_triple().create_target_machine(), []
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("define void @f() {ret void}"), machine)
    with pytest.raises(KeyboardInterrupt), interruptible():
        engine.set_object_cache(lambda *_: steps.append(press() or "compiled"))
        engine.finalize_object()
        steps.append(threading.Event().wait(20))
    assert steps == ["compiled"]


@pytest.fixture
def module(tmp_path, monkeypatch):
    def write(text):
        (tmp_path / "imported_late.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        return "imported_late"

    yield write
    sys.modules.pop("imported_late", None)


def test_an_import_finishes_first(module):
    name = module("import signal, time\nsignal.raise_signal(signal.SIGINT)\ntime.sleep(0.18)\n")
    went_on = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        import_module(name)
        went_on.append(threading.Event().wait(20))
    assert name in sys.modules and not went_on


def test_a_job_that_a_module_runs_as_it_is_imported_still_stops(module, capsys):
    name = module(
        "import signal, freqguard.interrupts\n"
        "with freqguard.interrupts.interruptible():\n"
        "    signal.raise_signal(signal.SIGINT)\n"
        "    print('went on')\n"
    )
    with pytest.raises(KeyboardInterrupt):
        import_module(name)
    assert capsys.readouterr().out == ""


PRESSED_IN_AN_IMPORT = """
import signal, sys, freqguard

class Press:
    def find_spec(self, name, *_):
        if name == "{library}":
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)

sys.meta_path.insert(0, Press())
for attempt in range(2):
    try:
        {call}
    except BaseException as error:
        print(type(error).__name__)
"""


@pytest.mark.parametrize(
    ("call", "library"),
    [
        ("freqguard.verify('missing')", "numpy.linalg"),
        ("freqguard.prove('missing', 'out')", "cvxopt.solvers"),
        ("freqguard.derive('missing', 'out.toml', trip='1')", "kvxopt.solvers"),
    ],
)
def test_a_job_stopped_while_its_libraries_load_can_be_called_again(call, library, tmp_path):
    if find_spec(library.partition(".")[0]) is None:
        pytest.skip("the optional extra ANDES is not installed")
    command = [sys.executable, "-c", PRESSED_IN_AN_IMPORT.format(call=call, library=library)]
    printed = subprocess.check_output(command, text=True, cwd=tmp_path)
    assert printed.split() == ["KeyboardInterrupt", "InputError"]


PRESSED_AS_NUMBA_STARTS = """
import signal, sys, numba
from freqguard.interrupts import interruptible

def on_call(frame, event, _):
    if event == "call" and frame.f_code.co_name == "sublist_iterator":
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

sys.setprofile(on_call)
try:
    with interruptible():
        numba.njit(lambda x: x + 1)(1)
except KeyboardInterrupt:
    print(numba.njit(lambda x: x + 2)(1))
"""


def test_numba_still_compiles_after_a_ctrl_c_as_it_reads_its_registries():
    command = [sys.executable, "-c", PRESSED_AS_NUMBA_STARTS]
    assert subprocess.check_output(command, text=True) == "3\n"


def as_the_block_is_left():
    def on_call(frame, event, _):
        if event == "call" and frame.f_code.co_name == "__exit__":
            sys.setprofile(None)
            signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)

    sys.setprofile(on_call)


@pytest.mark.parametrize("way", [*WAYS, as_the_block_is_left])
def test_the_process_is_left_as_it_was(way):
    hook, threads = sys.unraisablehook, set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt) as _keeps_the_frames_alive, interruptible():
        way()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert sys.unraisablehook is hook and set(threading.enumerate()) <= threads
    assert interruptible()(lambda: "again")() == "again"


def test_a_programs_own_handler_and_other_threads_are_left_alone():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(interruptible()(lambda: "done")).result() == "done"
    heard = []
    signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    with interruptible():
        press()
    assert heard == [signal.SIGINT]


class Trap:
    """Any use of it as an argument presses Ctrl-C where Python drops it."""

    def __fspath__(self):
        in_a_callback()
        return "no such file"


@pytest.mark.parametrize(
    "job",
    [
        lambda: freqguard.describe(Trap()),
        lambda: freqguard.verify(Trap()),
        lambda: freqguard.simulate(Trap()),
        lambda: freqguard.screen(Trap(), Trap()),
        lambda: freqguard.generate(Trap(), Trap()),
        lambda: freqguard.prove(Trap(), Trap()),
        lambda: freqguard.report(Trap(), Trap()),
        lambda: freqguard.export(Trap(), Trap()),
        lambda: freqguard.derive(Trap(), Trap(), trip="1"),
    ],
)
def test_every_job_stops_when_called_from_python(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        job()
