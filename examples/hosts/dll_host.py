"""The IEEE/CIGRE DLL, loaded as a simulator loads it, in closed loop.

freqguard export generated/four_bus -o four_bus.so     (four_bus.dll on Windows)
python examples/hosts/dll_host.py generated/four_bus four_bus.so
"""

import argparse
import ctypes
from ctypes import POINTER, c_char_p, c_double, c_float, c_int32, c_uint8, c_void_p
from pathlib import Path

from grid import Grid, case_of

MESSAGE, ERROR, EMT = 1, 2, 1
TEXTS = ("name", "version", "description", "information", "created", "creator")
HISTORY = ("modified", "modifier", "modified_comment", "modified_history")


class Signal(ctypes.Structure):
    _fields_ = (
        *((text, c_char_p) for text in ("name", "description", "unit")),
        ("type", c_int32),
        ("width", c_int32),
    )


class Info(ctypes.Structure):
    _fields_ = (
        ("interface_version", c_uint8 * 4),
        *((text, c_char_p) for text in TEXTS + HISTORY),
        ("sample_s", c_double),
        ("hosts", c_uint8),
        ("input_count", c_int32),
        ("inputs", POINTER(Signal)),
        ("output_count", c_int32),
        ("outputs", POINTER(Signal)),
        ("parameter_count", c_int32),
        ("parameters", c_void_p),
        *((count, c_int32) for count in ("int_states", "float_states", "double_states")),
    )


class Instance(ctypes.Structure):
    _fields_ = (
        ("inputs", POINTER(c_double)),
        ("outputs", POINTER(c_double)),
        ("parameters", c_void_p),
        ("time_s", c_double),
        ("host", c_uint8),
        ("error", c_char_p),
        ("message", c_char_p),
        ("int_states", POINTER(c_int32)),
        ("float_states", POINTER(c_float)),
        ("double_states", POINTER(c_double)),
    )


class Model:
    """One instance. The host allocates all of its memory; `snapshot` is an earlier one's states."""

    def __init__(self, path, snapshot=None):
        self.library, self.messages = ctypes.CDLL(str(Path(path).resolve())), []
        self.library.Model_GetInfo.restype = POINTER(Info)
        self.info = info = self.library.Model_GetInfo().contents
        self.inputs = [signal.name.decode() for signal in info.inputs[: info.input_count]]
        self.outputs = [signal.name.decode() for signal in info.outputs[: info.output_count]]
        self.instance = Instance(
            inputs=(c_double * info.input_count)(),
            outputs=(c_double * info.output_count)(),
            int_states=(c_int32 * info.int_states)(*snapshot or ()),
            host=EMT,
        )
        self.call("FirstCall")
        self.call("CheckParameters")
        if snapshot is None:
            self.call("Initialize")

    def call(self, function):
        status = self.library[f"Model_{function}"](ctypes.byref(self.instance))
        if status == ERROR:
            raise RuntimeError(self.instance.error.decode())
        if status == MESSAGE:
            self.messages.append(self.instance.message.decode())

    def sample(self, time_s, **inputs):
        self.instance.time_s = time_s
        for name, value in inputs.items():
            self.instance.inputs[self.inputs.index(name)] = value
        self.call("Outputs")
        return dict(zip(self.outputs, self.instance.outputs[: len(self.outputs)], strict=True))

    def snapshot(self):
        return self.instance.int_states[: self.info.int_states]


def simulate(model, grid, until_s):
    while grid.time_s < until_s:
        frequency_hz, rotor_speed_hz = grid.measure()
        out = model.sample(grid.time_s, frequency_hz=frequency_hz, rotor_speed_hz=rotor_speed_hz)
        grid.advance(model.info.sample_s, round(out["mode"]))


def main(argv=None):
    parser = argparse.ArgumentParser(description="Run an exported DLL through the design loss.")
    parser.add_argument("folder", help="written by generate; its case gives the grid")
    parser.add_argument("dll", help="exported from that folder")
    parser.add_argument("--duration", type=float, default=10.0, help="in seconds")
    arguments = parser.parse_args(argv)

    grid, first = Grid(case_of(arguments.folder)), Model(arguments.dll)
    first.library.Model_PrintInfo()
    simulate(first, grid, min(1.2, arguments.duration))
    # In the middle of the fall, a second instance takes over from a snapshot.
    second = Model(arguments.dll, first.snapshot())
    first.call("Terminate")
    simulate(second, grid, arguments.duration)
    second.call("Terminate")
    print(*first.messages, *second.messages, grid.summary(), sep="\n")


if __name__ == "__main__":
    main()
