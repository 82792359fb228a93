"""The NREL 5 MW turbine as a rigid rotor on its real Cp table, under ROSCO's own controller.

It shares nothing with freqguard's models. It needs `pip install --no-deps rosco`.
"""

import _ctypes
import ctypes
import math
import re
import sys
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.interpolate import RectBivariateSpline

TORQUE_LAWS = {"k-omega-squared": 1, "tip-speed ratio": 2}  # ROSCO's VS_ControlMode
RATED_W, RADIUS_M, INERTIA, GEARS, EFFICIENCY = 5e6, 63.0, 43_702_538.0, 97.0, 0.944
RATED_RAD_S, LEAST_RAD_S = 12.1 * math.pi / 30, 6.9 * math.pi / 30
MOST_TORQUE = 1.1 * RATED_W / EFFICIENCY / RATED_RAD_S
CONVERTER_S, STEP_S, SETTLING_S = 0.02, 0.02, 150.0


def installed() -> Path | None:
    """Where the wheel put its files. Importing the package would need its dependencies."""
    try:
        return Path(str(metadata.distribution("rosco").locate_file("")))
    except metadata.PackageNotFoundError:
        return None


class RoscoTurbine:
    """Settled in a steady wind. ROSCO keeps its state in the library, so use one at a time."""

    def __init__(self, wind_m_s: float, law: str) -> None:
        root = installed()
        assert root is not None
        data = root / "Examples" / "Test_Cases" / "NREL-5MW"
        table = data / "Cp_Ct_Cq.NREL5MW.txt"
        pitches, ratios = (np.loadtxt(table, skiprows=n, max_rows=1) for n in (4, 6))
        values = np.loadtxt(table, skiprows=12, max_rows=len(ratios))
        self._cp = RectBivariateSpline(ratios, np.radians(pitches), values)
        self._folder = TemporaryDirectory()
        text = (data / "DISCON.IN").read_text()
        for name, value in {
            "LoggingLevel": 0,
            "Ext_Interface": 0,
            "VS_ControlMode": TORQUE_LAWS[law],
            "VS_MinOMSpd": LEAST_RAD_S * GEARS,
            "PerfFileName": f'"{table}"',
        }.items():
            text = re.sub(rf"(?m)^\S+(?=\s+! {name}\b)", lambda _, v=value: str(v), text)
        settings = Path(self._folder.name, "DISCON.IN")
        settings.write_text(text)
        self._library = ctypes.CDLL(str(next((root / "rosco" / "lib").glob("libdiscon.*"))))
        self._swap, self._failed = (ctypes.c_float * 3000)(), ctypes.c_int()
        self._message = ctypes.create_string_buffer(1024)
        self._names = [bytes(path) for path in (settings, settings.with_name("run"))]
        for record, value in ((49, 1024), (50, len(self._names[0]) + 1), (61, 3)):
            self._swap[record - 1] = value
        self._swap[50] = len(self._names[1]) + 1

        self.speed = min(max(7.5 * wind_m_s / RADIUS_M, LEAST_RAD_S), RATED_RAD_S)
        able = [
            p for p in np.radians(range(30)) if self._wind_w(wind_m_s, p) > RATED_W / EFFICIENCY
        ]
        self.pitch, self._time_s = max(able, default=0.0), 0.0
        self.torque = self._wind_w(wind_m_s, self.pitch) / self.speed
        for _ in range(round(SETTLING_S / STEP_S)):
            self.step(wind_m_s, 0.0)

    @property
    def power_pu(self) -> float:
        return EFFICIENCY * self.torque * self.speed / RATED_W

    @property
    def speed_pu(self) -> float:
        return self.speed / RATED_RAD_S

    def step(self, wind_m_s: float, command_pu: float, step_s: float = STEP_S) -> None:
        """The command is added to ROSCO's torque. Records are numbered as in Bladed's interface."""
        swap = self._swap
        swap[0], swap[1], swap[2] = self._time_s > 0, self._time_s, step_s
        swap[3] = swap[32] = swap[33] = self.pitch
        swap[13], swap[14] = self.torque * self.speed, self.power_pu * RATED_W
        swap[19], swap[20], swap[22] = self.speed * GEARS, self.speed, self.torque / GEARS
        swap[26] = wind_m_s
        self._library.DISCON(swap, ctypes.byref(self._failed), *self._names, self._message)
        if self._failed.value < 0:
            raise RuntimeError(self._message.value.decode())
        order = swap[46] * GEARS + command_pu * RATED_W / EFFICIENCY / self.speed
        self.pitch = swap[44]
        order = min(max(order, 0.0), MOST_TORQUE)
        self.torque -= (order - self.torque) * math.expm1(-step_s / CONVERTER_S)
        driving = self._wind_w(wind_m_s, self.pitch) / self.speed
        self.speed += step_s * (driving - self.torque) / INERTIA
        self._time_s += step_s

    def _wind_w(self, wind_m_s: float, pitch: float) -> float:
        cp = float(self._cp.ev(self.speed * RADIUS_M / wind_m_s, pitch))
        return 1.225 / 2 * math.pi * RADIUS_M**2 * cp * wind_m_s**3

    def __enter__(self) -> "RoscoTurbine":
        return self

    def __exit__(self, *_: object) -> None:
        """Unloading the library is what clears its state."""
        unload = "FreeLibrary" if sys.platform == "win32" else "dlclose"
        getattr(_ctypes, unload)(self._library._handle)
        self._folder.cleanup()
