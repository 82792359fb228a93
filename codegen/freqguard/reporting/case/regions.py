"""Each mode's proved region beside its exact one, in slices."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from freqguard.design.figures import LOSS_AT_S
from freqguard.proof.certificate import Certificate, Proof
from freqguard.reporting import growth, palette
from freqguard.reporting.case.design_runs import DesignRuns, history
from freqguard.reporting.content import Curve, Figure, Mark, Panel, Rule, Section, Table
from freqguard.reporting.outlines import Plane, exact_outline, outline

Axes = tuple[int, int]
_MOST_PANELS = 480  # over all views of the figure, which keeps the page small and quick
_MOST_PLANES = 10
_MOST_GROWTH_PANELS = 24


class Slicer:
    def __init__(self, runs: DesignRuns) -> None:
        self.runs, self._modes = runs, runs.modes
        self._paths: dict[tuple[int, Axes], Curve] = {}

    @cached_property
    def directions(self) -> dict[int, np.ndarray]:
        """The states that a slice may vary. A turbine's inner states follow its rotor."""
        plant, axes = self._modes.plant, np.eye(self._modes.size)
        rotors = {r.index: self._modes.settled_with_rotor(n) for n, r in enumerate(plant.rotors)}
        turbines = [span for span in plant.source_indices if rotors.keys() & set(span)]
        inner = {index for span in turbines for index in span} - rotors.keys()
        return {i: rotors.get(i, axes[i]) for i in range(len(axes)) if i not in inner}

    @property
    def planes(self) -> list[Axes]:
        return list(combinations(self.directions, 2))[:_MOST_PLANES]

    @cached_property
    def switch_s(self) -> dict[int, float]:
        """After the loss, the edge of each mode's guard along the fall; or the nadir, if none."""
        runs = self.runs
        edges = {row.mode: row.guard_s - LOSS_AT_S for row in runs.deadbands if row.guard_s}
        return {mode: edges.get(mode, runs.fall_s) for mode in self._modes.numbers}

    @cached_property
    def _trajectories(self) -> dict[int, np.ndarray]:
        runs, found = self.runs, {}
        for mode in self._modes.numbers:
            later = [runs.entered(mode, self.switch_s[mode])] if mode > 1 else []
            found[mode] = history([runs.unsupported, *later], runs.late_s)[1]
        return found

    def through(self, mode: int) -> dict[str, np.ndarray]:
        runs = self.runs
        return {
            "the last allowed switch": runs.unsupported.at(self.switch_s[mode]),
            "the state before the loss": runs.unsupported.start,
            "the mode's steady state": runs.held(mode).mode.equilibrium,
            "the end of the first swing": runs.entered(mode, self.switch_s[mode]).at(
                runs.early_s - LOSS_AT_S
            ),
        }

    def plane(self, axes: Axes, through: np.ndarray) -> Plane:
        visited = np.concatenate(list(self._trajectories.values()))
        low, high = visited.min(axis=0), visited.max(axis=0)
        low[0] = min(low[0], -self.runs.case.safety.below_hz)
        # A state that no mode moves still gets a window of its own.
        pad = np.where(high - low > 1e-9, 0.5 * (high - low), 1.0)
        pad[0] *= 0.3
        x, y = ((float(low[i] - pad[i]), float(high[i] + pad[i])) for i in axes)
        directions = np.array([self.directions.get(i, np.eye(len(through))[i]) for i in axes])
        directions[:, list(axes)] = np.eye(2)  # an inner state on an axis does not follow its rotor
        return Plane(through, axes, directions, (x, y))

    def plane_name(self, axes: Axes) -> str:
        return " and ".join(map(self.runs.state_name, axes))

    def panel(self, mode: int, plane: Plane, marks: list[Mark]) -> Panel:
        """`marks` over the mode's exact region."""
        runs = self.runs
        exact = exact_outline(plane, self._modes.oracle(mode, runs.inertia_s))
        marks = [Curve("exact region", *exact, palette.EXACT, "area"), *marks]
        if plane.axes[0] == 0:
            marks.append(Rule("limit", "x", -runs.case.safety.below_hz, palette.LIMIT))
        x_label, y_label = map(runs.state_label, plane.axes)
        title = f"Mode {mode}" + ("" if len(exact[0]) else ": no safe state in this slice")
        return Panel(title, x_label, y_label, tuple(marks), *plane.window)

    def region(self, mode: int, axes: Axes, through: np.ndarray) -> Panel:
        plane = self.plane(axes, through)
        proved = outline(plane, self.runs.accepts(mode))
        x, y = through[list(axes), None]
        marks: list[Mark] = [
            Curve("proved region", *proved, palette.PROVED, "area"),
            *(self._path(each, axes) for each in sorted({1, mode})),
            Curve("the slice passes through here", x, y, palette.PATH, "points"),
        ]
        return self.panel(mode, plane, marks)

    def _path(self, mode: int, axes: Axes) -> Curve:
        if (mode, axes) not in self._paths:
            x, y = self._trajectories[mode][:, list(axes)].T
            name, pen = (
                ("with the switch", palette.PATH)
                if mode > 1
                else ("in mode 1", palette.UNSUPPORTED)
            )
            self._paths[mode, axes] = Curve(f"trajectory {name}", x, y, pen)
        return self._paths[mode, axes]


def regions_section(studies: list[DesignRuns]) -> Section:
    slicers, numbers = list(map(Slicer, studies)), studies[0].modes.numbers
    if not slicers[0].planes:
        about = "The frequency is the model's only state, so each region is an interval of it."
        return Section("regions", "Regions of safety", (about,))
    points = list(slicers[0].through(1))
    # With many modes and models there is room for fewer planes, then for fewer points.
    room = _MOST_PANELS // (len(numbers) * len(slicers))
    planes = slicers[0].planes[: max(3, room // len(points))]
    views: dict[tuple[str, ...], tuple[Panel, ...]] = {
        (slicer.plane_name(axes), point, slicer.runs.label): tuple(
            slicer.region(mode, axes, slicer.through(mode)[point]) for mode in numbers
        )
        for slicer in slicers
        for axes in planes
        for point in points[: max(1, room // len(planes))]
    }
    caption = (
        "Blue is proved safe; orange is truly safe but not proved. Blue must never reach outside "
        "orange. The other states are held at the marked point, and a turbine's inner states "
        "follow its rotor. Trajectories are projected, so they may seem to leave a region. A mode "
        "with no last allowed switch is sliced near the unsupported nadir."
    )
    controls = ("Plane", "Through", "At")
    figure = Figure("regions", "Regions of safety", caption, views, controls, "small")
    return Section("regions", "Regions of safety", (figure,))


def growth_sections(studies: list[DesignRuns], certificate: Certificate) -> Iterator[Section]:
    """Only where the iteration ran; for the weakest model."""
    slicer, numbers = Slicer(studies[0]), studies[0].modes.numbers
    proofs = {k: certificate.guards[k - 1].proofs[0] for k in numbers}
    steps = {k: growth.iterates(proof) for k, proof in proofs.items() if isinstance(proof, Proof)}
    if not slicer.planes or all(len(each) == 1 for each in steps.values()):
        return
    centres = {mode: slicer.runs.held(mode).mode.equilibrium for mode in numbers}

    def panel(mode: int, axes: Axes) -> Panel:
        plane = slicer.plane(axes, centres[mode])
        return slicer.panel(mode, plane, [*growth.growth_curves(plane, steps[mode])])

    planes = slicer.planes[: max(1, _MOST_GROWTH_PANELS // len(numbers))][:3]
    views: dict[tuple[str, ...], tuple[Panel, ...]] = {
        (slicer.plane_name(axes),): tuple(panel(mode, axes) for mode in numbers) for axes in planes
    }
    caption = (
        f"{growth.CAPTION} Slices are through each mode's steady state, at {slicer.runs.label}."
    )
    rows = []
    for mode in numbers:
        states = slicer.plane(planes[0], centres[mode]).grid(60)
        safe = states[slicer.runs.held(mode).mode.room_used(states) < 1]
        degrees = ", ".join(str(step.degree) for step in steps[mode])
        rows.append((str(mode), degrees, ", ".join(growth.shares(steps[mode], safe))))
    header = ("Mode", "Degree of each set", "Share of the exact region")
    note = f"Shares are of the area in view, in the plane of {slicer.plane_name(planes[0])}."
    blocks = (
        Figure("growth", "Growth by iteration", caption, views, ("Plane",), "small"),
        Table("Size of each set", header, tuple(rows), note, words=3),
    )
    yield Section("growth", "Growth of the regions", blocks)
