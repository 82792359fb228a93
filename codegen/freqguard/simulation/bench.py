"""A folder's supervisor, a plant to try it on, and all that fixes one run of the two."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Self, cast, get_args

import numpy as np

from freqguard.case import Case, case_from_table, load_case
from freqguard.design.corners import weakest_weather
from freqguard.emit.bundle import SupervisorFacts, read_manifest
from freqguard.emit.loading import load_generated
from freqguard.emit.stored import stored_supervisor as stored_facts
from freqguard.errors import InputError
from freqguard.models import linear_plant
from freqguard.models.nonlinear import check_winds, in_gusts
from freqguard.simulation.aggregate import AggregatePlant, Detail
from freqguard.simulation.fleet import further_plant
from freqguard.simulation.integrator import GUST_STEP_S
from freqguard.simulation.loop import Plant, run
from freqguard.simulation.policies import CompiledPolicy, Policy, stored_supervisor
from freqguard.simulation.results import Run
from freqguard.simulation.scenario import Scenario, Signal
from freqguard.simulation.wander import Wander

# What `--set` takes beside the case's own keys, with the limits of each.
CONDITIONS = {
    "offset_hz": (-5.0, 5.0),
    "gust_m_s": (-20.0, 20.0),
    "bias_hz": (-1.0, 1.0),
    "rotor_noise_hz": (0.0, 10.0),
    "resolution_hz": (0.0, 1.0),
    "ripple_hz": (0.0, 1.0),
    "ripple_period_s": (1e-4, 3600.0),
    "wander_from_s": (0.0, 1e10),
    "claimed_inertia_s": (-1e9, 1e9),  # or NaN
    "spread": (0.0, 1.0),
}
METER_KEY = "supervisor.meter_time_s"
# The case's keys that a scenario has too, under their last part.
METER_KEYS = (METER_KEY, "supervisor.meter_delay_s", "supervisor.meter_frame_s")


@dataclass(frozen=True)
class Trial:
    scenario: Scenario
    values: Mapping[str, float] = field(default_factory=dict)  # of the plant, by the case's keys
    told_inertia_s: float | None = None  # the grid has it too


@dataclass(frozen=True)
class Bench:
    folder: Path
    design: Case  # that the supervisor was made for
    case: Case  # of the plant
    against: Path | None
    facts: SupervisorFacts
    wander: Wander | None = None

    @classmethod
    def of(cls, folder: str | os.PathLike[str], against: str | os.PathLike[str] | None) -> Self:
        folder = Path(folder)
        manifest, facts = read_manifest(folder), stored_facts(folder)
        if manifest.case is None or facts is None:
            raise InputError(
                f"{folder}: holds a guard from 'prove', which has no supervisor to run"
            )
        design = case_from_table(
            dict(manifest.case), str(folder / "manifest.json"), manifest.written
        )
        if against is None:
            return cls(folder, design, design, None, facts)
        other = load_case(against)
        for misfit in _misfits(design, other, facts):
            raise InputError(f"{against}: {misfit} in {folder}, so its supervisor cannot run there")
        # These are built into the supervisor's code; the rest describe its surroundings.
        built_in = ("support", "recovery", "sample_s", "hold_s", "filter_s", "trigger_hz")
        settings = replace(other.supervisor, **{k: getattr(design.supervisor, k) for k in built_in})
        return cls(folder, design, replace(other, supervisor=settings), Path(against), facts)

    @cached_property
    def module(self) -> ModuleType:
        return load_generated(self.folder, "supervisor", direct=True)

    @property
    def finest(self) -> Detail:
        return "nonlinear" if self.case.has_dae else "linear"

    @cached_property
    def _weather(self) -> Mapping[str, float]:
        return weakest_weather(self.case)

    def case_in(self, trial: Trial) -> Case:
        told = {} if trial.told_inertia_s is None else {"grid.inertia_s": trial.told_inertia_s}
        case = self.case.at({**self._weather, **trial.values, **told})
        check_winds(case)
        return case

    def plant(self, trial: Trial, detail: str | None = None) -> AggregatePlant:
        case, scenario, detail = self.case_in(trial), trial.scenario, detail or self.finest
        if detail not in get_args(Detail):
            raise InputError(f"plant: {detail!r} is not one of reduced, linear, nonlinear, andes")
        if detail == "nonlinear" and not case.has_dae:
            raise InputError(
                f"{case.origin}: the case has no type-3 turbine or other nonlinear source, so "
                "there is no nonlinear plant; use the reduced or the linear one"
            )
        if detail == "nonlinear":
            check_winds(case, scenario.gust_m_s)
        further = self._further_plants(trial)
        scenarios = [scenario, *(own for _, own in further)]
        gusts = (
            np.array([own.gusts(GUST_STEP_S) for own in scenarios]) if scenario.gust_m_s else None
        )
        course, case = self.course(scenario), in_gusts(case, scenario.gust_m_s)
        plant = AggregatePlant(
            case,
            cast(Detail, detail),
            case.grid.inertia_s,
            scenario.offset_hz if course is None else float(course.values[0]),
            gusts,
            others=[case.at(values) for values, _ in further],
        )
        if gusts is not None and not (plant.system.daes["wind"] >= 0).any():
            raise InputError("gust_m_s: needs the nonlinear plant, and a turbine with a wind_m_s")
        if course is not None:
            plant.disturb(plant.imbalance_for(course))
        if scenario.imbalance_pu is not None:
            plant.disturb(scenario.imbalance_pu)
        return plant

    def course(self, scenario: Scenario) -> Signal | None:
        """The deviation that the grid would follow in mode 1, if there were no loss."""
        if self.wander is None or scenario.wander_from_s is None:
            return None
        return self.wander.course(scenario.wander_from_s, scenario.duration_s)

    def run(self, trial: Trial, rival: Policy | None = None, plant: Plant | None = None) -> Run:
        """By default on the most detailed plant.

        A rival stands in for the supervisor, on one plant and under the ideal law.
        """
        if rival is not None:
            trial = replace(
                trial, scenario=replace(trial.scenario, sampled_command=False, plants=1)
            )
            return run(self.case, plant or self.plant(trial), rival, "rival", trial.scenario)
        first, plant = self._supervisor(trial, trial.scenario), plant or self.plant(trial)
        others = [(self._supervisor(trial, own), own) for _, own in self._further_plants(trial)]
        return run(self.case, plant, first, "supervisor", trial.scenario, others)

    def _supervisor(self, trial: Trial, own: Scenario) -> CompiledPolicy:
        claimed_s = own.claimed_inertia_s
        return stored_supervisor(
            self.module, trial.told_inertia_s if claimed_s is None else claimed_s
        )

    def _further_plants(self, trial: Trial) -> list[tuple[dict[str, float], Scenario]]:
        numbers, values = range(2, trial.scenario.plants + 1), {**self._weather, **trial.values}
        return [further_plant(self.case, values, trial.scenario, n) for n in numbers]

    def command(self, trial: Trial) -> str:
        """The command line that makes this very run."""
        scenario, folder = trial.scenario, str(self.folder)
        flags = {
            "against": self.against,
            "loss": scenario.loss_pu,
            "loss-at": scenario.loss_at_s,
            "duration": scenario.duration_s,
            "latency": scenario.latency_s,
            "noise": scenario.noise_hz,
            "seed": scenario.seed,
            "inertia": trial.told_inertia_s,
            "plants": scenario.plants if scenario.plants > 1 else None,
            "wander": self.wander.path
            if self.wander and scenario.wander_from_s is not None
            else None,
        }
        conditions = {
            key: value
            for key in CONDITIONS
            if (value := getattr(scenario, key)) != getattr(Scenario, key)
        }
        words = [
            *("freqguard", "simulate", f".{os.sep}{folder}" if folder[0] == "-" else folder),
            *(f"--{flag}={value}" for flag, value in flags.items() if value is not None),
            *["--sampled-command"] * scenario.sampled_command,
            *(f"--step={at_s}:{loss_pu}" for at_s, loss_pu in scenario.steps),
            *(f"--fault={kind}:{at_s}:{size}" for kind, at_s, size in scenario.faults),
            *(f"--set={key}={value}" for key, value in {**trial.values, **conditions}.items()),
        ]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _misfits(design: Case, other: Case, facts: SupervisorFacts) -> Iterator[str]:
    if other.grid.nominal_hz != design.grid.nominal_hz:
        yield f"grid.nominal_hz is {other.grid.nominal_hz:g}, but {design.grid.nominal_hz:g}"
    for name in ("sources", "modes"):
        if (found := len(getattr(other, name))) != (wanted := len(getattr(design, name))):
            yield f"the number of {name} is {found}, but {wanted}"
    for number, pair in enumerate(zip(other.modes, design.modes, strict=True), 1):
        for key in ("k_inertia", "k_droop", "boost_pu", "deadband_hz"):
            theirs, ours = (", ".join(f"{x:.9g}" for x in getattr(mode, key)) for mode in pair)
            if theirs != ours and any(any(getattr(mode, key)) for mode in pair):
                yield f"modes[{number}].{key} is {theirs}, but {ours}"
    if facts.has_rotor and not linear_plant(other).rotors:
        yield "no source has a rotor, but one is measured"
