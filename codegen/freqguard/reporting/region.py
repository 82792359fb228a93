"""One guard's region of safety in one plane, as the report draws it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from freqguard.emit.bundle import Bundle
from freqguard.errors import InputError
from freqguard.proof.certificate import Proof
from freqguard.reporting.case.design_runs import proved_models
from freqguard.reporting.case.regions import Slicer
from freqguard.reporting.content import Panel
from freqguard.reporting.guard_values import Guards
from freqguard.reporting.problem.numeric_problem import NumericProblem
from freqguard.reporting.problem.regions import region_panel
from freqguard.verification.derivation import corners_of


def region_of(
    folder: Path,
    bundle: Bundle,
    mode: int,
    model: int,
    axes: tuple[int, ...],
    through: Mapping[int, float],
) -> Panel:
    """`axes` may leave out the second state, or both. `through` moves the slice in some states."""
    names, guards = tuple(state.name for state in bundle.manifest.states), Guards(folder)

    def completed(preferred: list[int]) -> tuple[int, ...]:
        return tuple(dict.fromkeys((*axes, *preferred, *range(len(names)))))[:2]

    def moved(point: np.ndarray) -> np.ndarray:
        return np.array([through.get(index, value) for index, value in enumerate(point)])

    if bundle.manifest.case is None:
        (proof,) = bundle.certificate.guards[0].proofs
        assert isinstance(proof, Proof)
        numeric = NumericProblem(names, proof, guards)
        with np.errstate(all="ignore"):  # trajectories may run off to infinity, safely
            return region_panel(numeric, completed([]), moved(numeric.starts[0]))
    if len(names) == 1:
        raise InputError(f"{folder}: the frequency is its only state, so there is no plane to plot")
    corners = corners_of(bundle.manifest, str(folder / "manifest.json"))
    slicer = Slicer(proved_models(corners, guards)[model])
    x, y = completed(list(slicer.directions))
    return slicer.region(mode, (x, y), moved(slicer.runs.unsupported.at(slicer.switch_s[mode])))
