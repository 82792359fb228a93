"""The grid that the examples close their loops on: a folder's case, with the nonlinear turbine."""

from pathlib import Path

from freqguard.case import case_from_table
from freqguard.emit.bundle import read_manifest
from freqguard.simulation.aggregate import AggregatePlant

LOSS_AT_S = 1.0


def case_of(folder):
    return case_from_table(dict(read_manifest(Path(folder)).case), str(folder))


class Grid:
    """It loses the design loss, or `loss_pu`, after one second."""

    def __init__(self, case, loss_pu=None):
        self.time_s, self.switches = 0.0, []
        self._mode, self._loss_pu = 1, case.safety.loss_pu if loss_pu is None else loss_pu
        self._plant = AggregatePlant(case, "nonlinear", case.grid.inertia_s)

    @property
    def lowest_hz(self):
        return float(self._plant.read().lowest_hz)

    def measure(self):
        """The frequency and the rotor's speed."""
        reading = self._plant.read()
        return float(reading.frequency_hz), float(next(iter(reading.rotors_hz), 0))

    def advance(self, step_s, mode):
        if mode != self._mode:
            self.switches.append((self.time_s, mode))
        loss_pu = self._loss_pu if self.time_s > LOSS_AT_S - 1e-9 else 0.0
        self._plant.advance(step_s, mode, loss_pu, None)
        self.time_s, self._mode = self.time_s + step_s, mode

    def summary(self):
        lines = [f"{time_s:7.3f} s: mode {mode}" for time_s, mode in self.switches]
        return "\n".join([*lines, f"Lowest frequency: {self.lowest_hz:.4f} Hz"])
