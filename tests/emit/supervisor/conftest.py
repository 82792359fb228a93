"""Two ways to run a supervisor: its logic as plain Python, and its C on a plant written here."""

import __future__

import ctypes
import json
import math
import subprocess
import tomllib
from collections import deque
from dataclasses import asdict
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import freqguard
from freqguard.design.corners import weakest_corner
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.emit.supervisor import files
from freqguard.emit.supervisor.state import FLAGS, parts

CASES = Path(__file__).with_name("cases")


@cache
def fitted(name):
    return fit_supervisor(weakest_corner(freqguard.load_case(CASES / f"{name}.toml"))).constants


@pytest.fixture
def logic():
    """The logic's functions and constants for cases/parts.toml. Its guard is the test's to set."""
    constants = fitted("parts")
    names = {key.upper(): np.array(value)[()] for key, value in asdict(constants).items()}
    names |= {flag: 1 << bit for bit, flag in enumerate(FLAGS)}
    names |= {"real": float, "X_d_omega": 0, "guard": lambda *_: -1.0}
    names |= dict.fromkeys(("_inner", "_jit", "_product"), lambda function: function)
    module = SimpleNamespace(**names)
    flags = __future__.annotations.compiler_flag
    exec(compile(files.logic_text(), "logic", "exec", flags), vars(module))

    def blank(part):
        """Full of rubbish, so that whatever `init` forgets shows."""
        members = parts(constants)[part]
        values = (
            blank(m.kind) if m.kind.istitle() else np.full(m.length or (), math.nan)[()]
            for m in members
        )
        return SimpleNamespace(**{m.name: value for m, value in zip(members, values, strict=True)})

    def new():
        state = blank("State")
        module.init(state)
        return state

    module.new = new
    return module


class Site:
    """A folder's C, in closed loop with a grid that shares no code with the product's models."""

    def __init__(self, folder, library):
        manifest = json.loads((folder / "manifest.json").read_text())
        self.folder, self.name, self.case = folder, manifest["name"], manifest["case"]
        self.rotor_hz = manifest["supervisor"]["rotor_hz"]
        sources = [folder / "guards.c", folder / "supervisor.c"]
        flags = ["-O1", "-DFREQGUARD_NO_VECTORS", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, *sources, "-o", library], check=True)
        self.code = ctypes.CDLL(str(library))
        self.loss_pu, self.limit_hz = (self.case["safety"][k] for k in ("loss_pu", "limit_hz"))

    def function(self, name, result, *arguments):
        found = getattr(self.code, f"{self.name}_supervisor_{name}")
        found.restype, found.argtypes = result, [ctypes.c_void_p, *arguments]
        return found

    def run(self, seconds, losses=None, offset=0.0, error=None, inertia=None, **meter):
        """On the weakest grid. `losses` maps times to shares of the design loss.

        The meter has `lag`, `delay`, `frame`, `noise` and `resolution`; `error(time)` is added to
        its reading, and `jump` is a time and degrees. It repeats itself during `held`.
        """
        grid, settings, source = (self.case[k] for k in ("grid", "supervisor", "turbine"))
        dt, nominal = settings["sample_s"], grid["nominal_hz"]
        swing, damping = 2 * np.min(grid["inertia_s"]) / nominal, np.min(grid["damping"]) / nominal
        swing, damping = float(swing), float(damping)
        fleets = [Fleet(f, nominal, offset, dt) for f in grid.get("governors", [grid])]
        standing = sum(fleet.power for fleet in fleets) - damping * offset
        plant = Turbine(source, dt, self.rotor_hz) if self.rotor_hz else Battery(source, dt)
        lag = float(meter.get("lag", np.max(settings.get("meter_time_s", 0))))
        kept, frame = math.exp(-dt / lag) if lag else 0.0, max(1, round(meter.get("frame", 0) / dt))
        count, held = round(seconds / dt), meter.get("held", (0, 0))
        noise = np.random.default_rng(meter.get("seed", 0)).uniform(-1, 1, count)
        noise = (noise * meter.get("noise", 0)).tolist()
        jump_s, degrees = meter.get("jump", (0, 0))
        steps = {round(at / dt): share * self.loss_pu for at, share in (losses or {}).items()}

        real, state = ctypes.c_double, (ctypes.c_double * 1024)()
        step, flags = self.function("step", ctypes.c_int, real, real), self.function("flags", int)
        power = self.function("power", real, ctypes.c_int)
        self.function("init", None)(state)
        if inertia is not None:
            self.function("set_inertia", ctypes.c_int, real)(state, inertia)
        commands = deque([0.0] * round(settings["latency_s"] / dt))
        delayed = deque([offset] * round(meter.get("delay", 0) / dt))
        deviation, lagged, reading, loss, rows = offset, offset, math.nan, standing, []
        for k in range(count):
            if k == round(jump_s / dt):
                lagged += degrees / 360 / dt * (1 - kept)
            delayed.append(lagged)
            seen = delayed.popleft() + noise[k] + (error(k * dt) if error else 0)
            if k % frame == 0 and not held[0] <= k * dt < held[1]:
                unit = meter.get("resolution")
                reading = nominal + (round(seen / unit) * unit if unit else seen)
            mode = step(state, reading, plant.speed_hz)
            commands.append(power(state, 0))
            rows.append((deviation, mode, flags(state), commands[-1]))
            loss += steps.get(k, 0)
            given = plant.advance(commands.popleft()) - loss - damping * deviation
            ahead = deviation + dt / 2 * (given + sum(fleet.power for fleet in fleets)) / swing
            change = dt * (given + sum(fleet.advance(ahead) for fleet in fleets)) / swing
            behind = lag / dt * change
            lagged = deviation + change - behind + (lagged - deviation + behind) * kept
            deviation += change
        deviations, modes, raised, powers = np.array(rows).T
        return SimpleNamespace(
            deviations=deviations,
            modes=modes.astype(int),
            flags=raised.astype(int),
            powers=powers,
            clearance=self.limit_hz - abs(deviations).max(),
            switches=np.count_nonzero(np.diff(modes, prepend=1)),
        )


class Lag:
    def __init__(self, time_s, dt, value=0.0):
        self.value, self.kept = value, math.exp(-dt / time_s) if time_s else 0.0
        self.mean_kept = time_s / dt * (1 - self.kept)

    def advance(self, target):
        """Gives the mean over the step."""
        gap = self.value - target
        self.value = target + gap * self.kept
        return target + gap * self.mean_kept


class Fleet:
    def __init__(self, table, nominal, offset, dt):
        def weakest(key):
            return float(np.max(table.get(key, 0)))

        self.gain, self.deadband = 1 / (nominal * weakest("droop")), weakest("deadband_hz")
        self.power = self.demand(offset)
        self.valve = Lag(weakest("governor_time_s"), dt, self.power)
        self.steam = Lag(weakest("turbine_time_s"), dt, self.power)

    def demand(self, deviation):
        return -self.gain * (deviation - max(min(deviation, self.deadband), -self.deadband))

    def advance(self, deviation):
        self.power = self.steam.advance(self.valve.advance(self.demand(deviation)))
        return self.power


class Battery(Lag):
    speed_hz = 0.0

    def __init__(self, table, dt):
        super().__init__(table["time_s"], dt)


class Turbine:
    """NREL's 5 MW at maximum power in 10 m/s, by the figures in its report."""

    def __init__(self, table, dt, rest_hz):
        self.dt, self.speed = dt, 1.0
        self.at_rest = table["rating_pu"] * 0.944 * 0.5 * 1.225 * math.pi * 63**2 * 466 / 5e6
        self.stored = table["rating_pu"] * 0.944 * 0.5 * 43_702_538 * (7.5 * 10 / 63) ** 2 / 5e6
        self.converter, self.rest_hz = Lag(0.02, dt, self.at_rest), rest_hz

    @property
    def speed_hz(self):
        return self.rest_hz * self.speed

    def advance(self, command):
        power = self.converter.advance(self.at_rest * self.speed**3 + command)
        blades = self.at_rest * (1 - 1.9 * (self.speed - 1) ** 2)
        self.speed += self.dt * (blades - power) / (2 * self.stored * self.speed)
        return power - self.at_rest


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """One of cases/, with more [supervisor] keys."""

    @cache
    def build(name, **settings):
        table = tomllib.loads((CASES / f"{name}.toml").read_text())
        table["supervisor"] = table.get("supervisor", {}) | {"assurance": "searched"} | settings
        folder = tmp_path_factory.mktemp(name)
        made = freqguard.generate(freqguard.load_case(table), folder / "out", guard="polytope")
        built = Site(made.folder, folder / "site.so")
        built.generated = made
        return built

    return build
