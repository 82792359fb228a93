"""The end of `generate`: how tight the guards are, and what the user should be told."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from freqguard.design.figures import Deadband, Window, deadbands, windows
from freqguard.design.modes import Band, Modes
from freqguard.design.supervisor_fit import probe_scale
from freqguard.design.supervisor_tables import Constants
from freqguard.design.switching import Test
from freqguard.errors import NoProofError
from freqguard.search.guards import Key
from freqguard.synthesis.linear.search import Found
from freqguard.synthesis.linear.task import Task
from freqguard.synthesis.values import proof_value


@dataclass(frozen=True)
class Figures:
    """Measured on the proved model, with the loss at t = 1 s and each band's lowest inertia."""

    variables: int  # the most in any barrier polynomial
    degree: int
    remainder_hz: float  # the most that bounding the dropped dynamics costs any guard
    linearisation_gap_hz: float  # how much worse the turbine's DAE was, at the edge of safety
    deadbands: tuple[Deadband, ...]
    windows: tuple[Window, ...]


def measure(
    modes: Modes, found: dict[Key, Found], tasks: Collection[Task], gap_hz: float
) -> Figures:
    def accepts(band: Band) -> Callable[[int], Test]:
        values = {mode: proof_value(found[mode, band].proof) for mode in modes.numbers}
        return lambda mode: lambda states: values[mode](states) <= 0

    tests = {band: accepts(band) for band in modes.case.grid.bands}
    return Figures(
        max(task.variables for task in tasks),
        max(task.degree for task in tasks),
        max(guard.remainder for guard in found.values()),
        gap_hz,
        tuple(row for band, test in tests.items() for row in deadbands(modes, band, test)),
        tuple(row for band, test in tests.items() for row in windows(modes, band, test)),
    )


def notes_on(modes: Modes, constants: Constants, found: dict[Key, Found]) -> Iterator[str]:
    """Raises NoProofError if the supervisor could be late on one side."""
    bands, rest = modes.case.grid.bands, np.zeros(modes.size)
    if all(modes.oracle(1, low).room_used(rest)[0] < 1 for low, _ in bands):
        yield "Mode 1 holds this loss with no help, so the supervisor has little to do."
    if constants.support == 1:
        return
    advice = "Shorten the latency, raise the gains or widen the limit."
    below, above = (_may_rest(modes, constants, found, side, None) for side in (0, 1))
    if below != above:
        # At nominal only one side is watched, so it would wait where the other side cannot.
        raise NoProofError(
            f"{modes.case.origin}: after latency and allowances there is no room to wait for a "
            f"loss of {'load' if below else 'generation'}, so no supervisor is written. {advice}"
        )
    if not (below and all(_may_rest(modes, constants, found, side, 0.0) for side in (0, 1))):
        effect = "may never end support" if below else "stays in support even at rest"
        yield (
            "WARNING: after latency and allowances so little room is left that the supervisor "
            f"{effect}. {advice}"
        )


def _may_rest(
    modes: Modes,
    constants: Constants,
    found: dict[Key, Found],
    side: int,
    released_at: float | None,
) -> bool:
    """Whether either of the supervisor's reasons to be in mode 1 holds at rest."""
    loss, bands = constants.loss_pu[side], modes.case.grid.bands

    def accepts(mode: int, band: int) -> bool:
        scale = probe_scale(constants, mode, side, released_at)
        if scale is None:
            return False
        centre = np.array(constants.equilibrium[mode - 1])
        state = np.array(constants.ahead_by_loss[band][0]) * (0 if mode == 1 else loss)
        probe = centre + scale * (state - centre * loss / constants.loss_pu[0])
        return proof_value(found[mode, bands[band]].proof)(probe[None])[0] <= 0

    return any(all(accepts(k, n) for n in range(len(bands))) for k in (1, constants.support))
