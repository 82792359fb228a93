"""Stepping the one-frequency plant, in numba.

The unknowns w are the plant's states, each DAE's algebraic variables, and last dΔω/dt. An ideal
derivative closes an algebraic loop through the turbine, and its fastest mode lasts 30 µs, so the
method is implicit: Alexander's three-stage, third-order, L-stable diagonally implicit one.
"""

import math
from typing import NamedTuple

import numpy as np

from freqguard.simulation.compiling import call, compiled, inner

GUST_STEP_S = 0.1
KEPT_INVERSES = 4
_GAMMA = 0.435866521508459
_STAGE_TIMES = np.array([_GAMMA, (1 + _GAMMA) / 2, 1.0])
_STAGE_WEIGHTS = np.array(
    [
        [0.0, 0.0],
        [(1 - _GAMMA) / 2, 0.0],
        [-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4],
    ]
)
_FINE_STEP_S = 0.0025  # for a while after a switch or a loss
_FINE_FOR_S = 0.01
_SHORTEST_STEP_S = 1e-4
_TOLERANCE = 1e-8
_SLOW_ITERATIONS = 6  # after more than these, Newton's matrix is made again
_MOST_ITERATIONS = (12, 30, 1000)  # with the kept matrix, a fresh one, and one that knows no cap
_NUDGE = 1e-7

NOW = np.dtype(
    [(name, np.float64) for name in ("time_s", "fine_until_s", "longest_step_s", "loss_pu")]
    + [(name, np.float64) for name in ("standing_pu", "side", "lowest_hz", "highest_hz")]
    + [(name, np.int64) for name in ("mode", "law", "pinned", "next_inverse")]
)
TERM = np.dtype([("row", np.int64), ("column", np.int64), ("value", np.float64)])
GAINS = np.dtype([(name, np.float64) for name in ("k_inertia", "k_droop", "boost_pu")])
GOVERNOR = np.dtype([(name, np.float64) for name in ("pu_per_hz", "deadband_hz", "reserve_pu")])
DAE = np.dtype(
    [(name, np.int64) for name in ("residual", "source", "size", "power", "wind")]
    + [("fleet", np.float64)]
)
INVERSE = np.dtype([("law", np.int64), ("step_s", np.float64)])


class System(NamedTuple):
    """Inputs are w, each source's command, then each governor's demand.

    Outputs are an equation for each of w, each source's power, then the governors' power.
    """

    now: np.ndarray  # one NOW
    w: np.ndarray
    states: int
    slope: int  # the input that an inertia gain multiplies
    terms: np.ndarray  # the outputs' linear parts
    laws: np.ndarray  # GAINS for each mode and source; row 0, for held commands, has no gains
    held: np.ndarray
    caps: np.ndarray
    governors: np.ndarray
    daes: np.ndarray  # the next five have a row for each:
    places: np.ndarray  # where its variables lie in w,
    rest: np.ndarray  # their values before the fault,
    parameters: np.ndarray
    winds: np.ndarray  # the wind at each GUST_STEP_S,
    balanced: np.ndarray  # and the power that the wind's change gives, which the grid is spared
    rotors: np.ndarray  # where each lies in w
    levels_hz: np.ndarray  # the nominal frequency, then each rotor's speed before the fault
    inputs: np.ndarray
    outputs: np.ndarray
    kept: np.ndarray  # what each of `inverses` is for
    inverses: np.ndarray  # of Newton's matrix, transposed
    matrix: np.ndarray
    work: np.ndarray  # a stage's base, two stages' changes, and two rows of scratch


@inner
def _along(table: np.ndarray, row: int, time_s: float) -> float:
    place = min(time_s / GUST_STEP_S, table.shape[1] - 1.0)
    before = min(int(place), table.shape[1] - 2)
    return table[row, before] + (place - before) * (table[row, before + 1] - table[row, before])


@inner
def _evaluate(s: System, time_s: float, capped: bool) -> None:
    """The outputs at the first len(w) inputs."""
    now, size, sources, x, out = s.now[0], len(s.w), len(s.held), s.inputs, s.outputs
    for n in range(sources):
        law = s.laws[now.law, n]
        command = s.held[n] + law.k_inertia * x[s.slope] + law.k_droop * x[0]
        x[size + n] = min(max(command, -s.caps[n]), s.caps[n]) if capped else command
    for n in range(len(s.governors)):
        fleet = s.governors[n]
        beyond = x[0] - min(max(x[0], -fleet.deadband_hz), fleet.deadband_hz)
        demand = -fleet.pu_per_hz * beyond
        x[size + sources + n] = min(max(demand, -fleet.reserve_pu), fleet.reserve_pu)
    for i in range(len(out)):
        out[i] = 0.0
    for i in range(len(s.terms)):
        term = s.terms[i]
        out[term.row] += term.value * x[term.column]
    for m in range(len(s.daes)):
        dae, z, values, parameters = s.daes[m], s.work[3], s.work[4], s.parameters[m]
        for i in range(dae.size):
            z[i] = s.rest[m, i] + x[s.places[m, i]]
        if dae.wind >= 0:
            parameters[dae.wind] = _along(s.winds, m, time_s)
        command = x[size + dae.source] / dae.fleet
        pointers = (z.ctypes.data, command, parameters.ctypes.data, values.ctypes.data)
        call(0.0, dae.residual, pointers)
        for i in range(dae.size):
            out[s.places[m, i]] = values[i]
        out[size + dae.source] = dae.fleet * x[dae.power] - _along(s.balanced, m, time_s)
    out[size - 1] += now.loss_pu + now.standing_pu
    for n in range(sources):
        out[size - 1] -= out[size + n]
    if now.pinned:
        out[size - 1] = x[size - 1]


@inner
def _invert(matrix: np.ndarray, inverse: np.ndarray) -> None:
    """Gauss and Jordan, since LAPACK would allocate. `matrix` is spoilt."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            inverse[i, j] = 1.0 if i == j else 0.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        scale = 1 / matrix[best, k]
        for j in range(size):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] * scale
            inverse[best, j], inverse[k, j] = inverse[k, j], inverse[best, j] * scale
        for i in range(size):
            share = matrix[i, k]
            if i != k and share != 0.0:
                for j in range(size):
                    matrix[i, j] -= share * matrix[k, j]
                    inverse[i, j] -= share * inverse[k, j]


@inner
def _linearise(s: System, slot: int, step_s: float, capped: bool) -> None:
    """Newton's matrix only sets how fast the iteration converges, so differences will do."""
    size, centre = len(s.w), s.work[0]
    for j in range(-1, size):
        for i in range(size):
            s.inputs[i] = s.w[i] + (_NUDGE if i == j else 0.0)
        _evaluate(s, s.now[0].time_s, capped)
        for i in range(size):
            if j < 0:
                centre[i] = s.outputs[i]
                continue
            slope = (s.outputs[i] - centre[i]) / _NUDGE
            s.matrix[j, i] = _GAMMA * step_s * slope - (i == j) if i < s.states else slope
    _invert(s.matrix, s.inverses[slot])
    s.kept[slot].law, s.kept[slot].step_s = s.now[0].law, step_s


@inner
def _stages(s: System, slot: int, step_s: float, most: int) -> int:
    """Leaves the step's end in the inputs. Gives a stage's most iterations; 0 on failure."""
    size, x, inverse, base, change = len(s.w), s.inputs, s.inverses[slot], s.work[0], s.work[3]
    taken = 0
    for i in range(size):
        x[i], s.work[1, i], s.work[2, i] = s.w[i], 0.0, 0.0
    for stage in range(3):
        first, second = _STAGE_WEIGHTS[stage, 0], _STAGE_WEIGHTS[stage, 1]
        for i in range(s.states):
            base[i] = s.w[i] + first * s.work[1, i] + second * s.work[2, i]
        before, iteration = 0.0, 0
        while True:
            iteration += 1
            _evaluate(s, s.now[0].time_s + _STAGE_TIMES[stage] * step_s, True)
            for i in range(size):
                change[i] = 0.0
            for j in range(size):
                error = s.outputs[j]
                if j < s.states:
                    error = base[j] + _GAMMA * step_s * error - x[j]
                for i in range(size):
                    change[i] += inverse[j, i] * error
            moved = 0.0
            for i in range(size):
                x[i] -= change[i]
                moved += abs(change[i])
            # Each move is about moved/before of the last, which sums to the error that is left.
            if moved < _TOLERANCE or moved * moved < _TOLERANCE * (before - moved):
                break
            if iteration == most or not math.isfinite(moved):
                return 0
            before = moved
        taken = max(taken, iteration)
        for i in range(s.states if stage < 2 else 0):
            s.work[1 + stage, i] = (x[i] - base[i]) / _GAMMA
    return taken


@inner
def _step(s: System, step_s: float) -> bool:
    now, slot, first_try = s.now[0], -1, 0
    for n in range(KEPT_INVERSES):
        if s.kept[n].law == now.law and abs(s.kept[n].step_s - step_s) < 1e-6 * step_s:
            slot = n
    if slot < 0:
        slot, first_try = now.next_inverse, 1
        now.next_inverse = (slot + 1) % KEPT_INVERSES
    for attempt in range(first_try, 3):
        if attempt:
            _linearise(s, slot, step_s, attempt == 1)
        taken = _stages(s, slot, step_s, _MOST_ITERATIONS[attempt])
        if taken == 0 or taken > _SLOW_ITERATIONS:
            s.kept[slot].step_s = 0.0
        if taken:
            return True
    return False


@inner
def _set_inputs(s: System, mode: int, loss_pu: float, commands: np.ndarray) -> None:
    now = s.now[0]
    if mode != now.mode or loss_pu != now.loss_pu:
        now.fine_until_s = now.time_s + _FINE_FOR_S
    now.mode, now.loss_pu, now.law = mode, loss_pu, 0 if len(commands) else mode
    boosted = False
    for n in range(len(s.held)):
        boosted |= s.laws[mode, n].boost_pu != 0.0
    # A boost keeps the direction in which it began, though the frequency may swing past nominal.
    if not boosted:
        now.side = 0.0
    elif now.side == 0.0:
        now.side = np.sign(-s.w[0] if abs(s.w[0]) > _TOLERANCE else loss_pu)
    for n in range(len(s.held)):
        s.held[n] = commands[n] if len(commands) else now.side * s.laws[mode, n].boost_pu


@compiled
def advance(s: System, time_s: float, mode: int, loss_pu: float, commands: np.ndarray) -> bool:
    """Under the mode's own law if `commands` is empty. False if the equations have no solution."""
    _set_inputs(s, mode, loss_pu, commands)
    now, w, left_s = s.now[0], s.w, time_s
    while left_s > 1e-12:
        fine = now.time_s < now.fine_until_s - 1e-9
        longest_s = _FINE_STEP_S if fine else now.longest_step_s
        step_s = left_s / max(1.0, np.ceil(left_s / longest_s - 1e-6))
        # A step that ends inside the electrical transient of a large switch may not converge, or
        # find another root. One that passes over it is safe, and is cut back.
        spare_s = _FINE_STEP_S
        while step_s < _SHORTEST_STEP_S or not _step(s, step_s):
            if spare_s > 9 * _FINE_STEP_S:
                return False
            step_s, spare_s = spare_s, 2 * spare_s
        used_s, before_hz, slope = min(step_s, left_s), w[0], w[-1]
        for i in range(len(w)):
            w[i] += used_s / step_s * (s.inputs[i] - w[i])
        turn_hz = w[0]
        if slope * w[-1] < 0.0 and not fine:
            turn_hz = before_hz + 0.5 * used_s * slope * slope / (slope - w[-1])
        now.lowest_hz = min(now.lowest_hz, min(w[0], turn_hz))
        now.highest_hz = max(now.highest_hz, max(w[0], turn_hz))
        now.time_s += used_s
        left_s -= used_s
    return True


@compiled
def read(s: System, row: np.ndarray) -> None:
    """Frequency, its lowest and highest, the governors' power, each source's, and each rotor."""
    size, sources = len(s.w), len(s.held)
    for i in range(size):
        s.inputs[i] = s.w[i]
    _evaluate(s, s.now[0].time_s, True)
    row[0] = s.levels_hz[0] + s.w[0]
    row[1] = s.levels_hz[0] + s.now[0].lowest_hz
    row[2] = s.levels_hz[0] + s.now[0].highest_hz
    row[3] = s.outputs[size + sources]
    for n in range(sources):
        row[4 + n] = s.outputs[size + n]
    for n in range(len(s.rotors)):
        row[4 + sources + n] = s.levels_hz[1 + n] + s.w[s.rotors[n]]


@compiled
def coast(s: System, stride_s: float, mode: int, loss_pu: float, rows: np.ndarray) -> bool:
    """Under the mode's own law, read now and after each stride."""
    for k in range(len(rows)):
        if k and not advance(s, stride_s, mode, loss_pu, s.held[:0]):
            return False
        read(s, rows[k])
    return True
