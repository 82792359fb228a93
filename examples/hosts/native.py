"""A folder's C on this machine, through ctypes, with the methods of its Python `Supervisor`."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np

from freqguard.emit.bundle import read_manifest

STATE_WORDS = 1024  # more than the largest supervisor's struct


class Library:
    def __init__(self, folder, output):
        manifest = read_manifest(Path(folder))
        self.name, self.precision = manifest.name, manifest.precision
        self.real = np.ctypeslib.as_ctypes_type(self.precision)
        sources = [Path(folder, file) for file in ("guards.c", "supervisor.c")]
        flags = ("-std=c99", "-O1", "-DFREQGUARD_NO_VECTORS", "-shared", "-fPIC")
        subprocess.run(["cc", *flags, *sources, "-o", output], check=True)
        self._library = ctypes.CDLL(str(Path(output).resolve()))

    def call(self, function, *arguments, real=False):
        found = getattr(self._library, f"{self.name}_{function}")
        found.restype = self.real if real else ctypes.c_int
        return found(*arguments)

    def guard(self, mode, state):
        return self.call("guard", mode, 0, np.array(state, self.precision).ctypes, real=True)


class Supervisor:
    def __init__(self, library):
        self._library, self.state = library, (ctypes.c_double * STATE_WORDS)()
        self._call("init")

    def _call(self, function, *arguments, real=False):
        return self._library.call(f"supervisor_{function}", self.state, *arguments, real=real)

    def step(self, frequency_hz, rotor_speed_hz):
        return self._call("step", *map(self._library.real, (frequency_hz, rotor_speed_hz)))

    def set_inertia(self, inertia_s):
        return self._call("set_inertia", self._library.real(inertia_s)) == 1

    def power(self, source=0):
        return self._call("power", source, real=True)

    @property
    def flags(self):
        return self._call("flags")

    @property
    def margin(self):
        return self._call("margin", real=True)

    @property
    def loss_pu(self):
        return self._call("loss_pu", real=True)
