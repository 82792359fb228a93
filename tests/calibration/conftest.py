"""Grids simulated here from their transfer functions, with nothing of freqguard's models."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.signal import lfilter

SHARES = (0.3, 0.4, 0.5, 0.55, 0.65)  # of the design loss


@dataclass(frozen=True)
class TrueGrid:
    nominal_hz: float
    inertia_s: float
    damping: float
    droop: float
    governor: str
    settings: dict
    loss_pu: float

    def fall_hz(self, loss_pu, time_s):
        own = self.settings
        lags, zeros = [own["governor_time_s"]], []
        if self.governor == "hydro":
            reset_s, water_s = own["reset_time_s"], own["water_time_s"]
            lags += [water_s / 2, reset_s * own["transient_droop"] / self.droop]
            zeros += [-water_s, reset_s]
        else:
            lags += [own["turbine_time_s"]]
        if self.governor == "reheat":
            lags += [own["reheat_time_s"]]
            zeros += [own["reheat_time_s"] * own["high_pressure_fraction"]]
        top, bottom = (np.poly(-1 / np.array(t)) * np.prod(t) for t in (zeros, lags))
        swing = np.polymul([2 * self.inertia_s, self.damping], bottom)
        loop = np.polyadd(swing, np.atleast_1d(top) / self.droop)
        poles = np.append(np.roots(loop), 0)
        residues = np.polyval(bottom, poles) / np.polyval(np.polyder([*loop, 0]), poles)
        step = (np.exp(np.outer(np.maximum(time_s, 0), poles)) @ residues).real
        return self.nominal_hz * loss_pu * step

    def deepest_hz(self):
        return self.fall_hz(self.loss_pu, np.arange(0, 120, 0.05)).max()

    def case_text(self):
        """As a user might guess it: every value is wrong, and most on the unsafe side."""
        guesses = {"inertia_s": 1.4 * self.inertia_s, "damping": 1.5 * self.damping}
        guesses |= {"droop": 0.7 * self.droop} | {k: 0.75 * v for k, v in self.settings.items()}
        grid = "\n".join(f"{key} = {value:.3g}" for key, value in guesses.items())
        return (
            f'name = "guess"\n[grid]\nnominal_hz = {self.nominal_hz}\nbase_mva = 1000\n{grid}\n'
            f'governor = "{self.governor}"\n[safety]\nlimit_hz = 1\nloss_pu = {self.loss_pu}\n'
            '[turbine]\nmodel = "type3"\nrating_pu = 0.5\n'
        )

    def but(self, **changes):
        return replace(self, **changes)


def lags(governor_s, turbine_s, **more):
    return {"governor_time_s": governor_s, "turbine_time_s": turbine_s, **more}


HYDRO = {"governor_time_s": 0.3, "water_time_s": 1.4, "transient_droop": 0.95, "reset_time_s": 6}
REHEAT = lags(0.2, 0.4, reheat_time_s=8, high_pressure_fraction=0.3)
GRIDS = {
    "national": TrueGrid(50, 4, 0.8, 0.21, "simple", lags(0.3, 3), 0.055),
    "island": TrueGrid(50, 2.5, 1.5, 0.06, "simple", lags(0.15, 0.8), 0.12),
    "slow": TrueGrid(60, 6, 2, 0.4, "simple", lags(0.5, 7), 0.05),
    "reheat": TrueGrid(60, 4, 1, 0.06, "reheat", REHEAT, 0.08),
    "hydro": TrueGrid(50, 4.2, 0.5, 0.25, "hydro", HYDRO, 0.036),
}


def made_up_wander(random, count):
    """A second apart. Its changes over 1 and 20 s are of the size of Great Britain's."""
    slopes = lfilter([1], [1, -0.8], random.normal(0, 1.3e-3, count + 50))[50:]
    return random.normal(0, 0.05) + np.cumsum(slopes)


@pytest.fixture
def grids():
    return GRIDS


def write_trips(folder, grids, seed=0, wander=made_up_wander, frame_s=0.1, noise_hz=0.002):
    """The guessed case of the first grid, and a trip on each, at times that the table omits."""
    random, rows = np.random.default_rng(seed), ["file,loss_mw"]
    for n, (grid, share) in enumerate(zip(grids, SHARES, strict=False)):
        time_s = np.arange(0, 150, frame_s)
        hz = grid.nominal_hz + np.interp(time_s, np.arange(151), wander(random, 151))
        hz -= grid.fall_hz(share * grid.loss_pu, time_s - random.uniform(40, 70))
        hz += random.uniform(-noise_hz, noise_hz, len(hz))
        columns = np.column_stack([time_s, hz])
        header = "time_s,frequency_hz"
        np.savetxt(folder / f"trip{n}.csv", columns, "%.4f", ",", header=header, comments="")
        rows.append(f"trip{n}.csv,{1000 * share * grid.loss_pu:.2f}")
    (folder / "events.csv").write_text("\n".join(rows) + "\n")
    (folder / "case.toml").write_text(grids[0].case_text())


@pytest.fixture
def trips(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda grids, **settings: write_trips(tmp_path, grids, **settings)
