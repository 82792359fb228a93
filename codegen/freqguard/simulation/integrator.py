"""Stepping the one-frequency plant, in numba.

The unknowns w are the plant's states, each DAE's algebraic variables, and last dΔω/dt. An ideal
derivative closes an algebraic loop through the turbine, and its fastest mode lasts 30 µs, so the
method is implicit: Alexander's three-stage, third-order, L-stable diagonally implicit one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from freqguard.simulation.compiling import call, compiled, inlined, inner

GUST_STEP_S = 0.1
KEPT_INVERSES = 8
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
_MOST_UNCHECKED = 30  # stages in a row that end after one iteration, on an earlier one's evidence

NOW = np.dtype(
    [(name, np.float64) for name in ("time_s", "fine_until_s", "longest_step_s", "loss_pu")]
    + [(name, np.float64) for name in ("standing_pu", "lowest_hz", "highest_hz")]
    + [(name, np.float64) for name in ("imbalance_pu", "imbalance_step_s", "pinned_hz_s")]
    + [(name, np.int64) for name in ("laws", "limits", "pinned", "next_inverse")]
)
# Each plant has its own copy of each source, at full size, and `share` of its power counts.
SOURCE = np.dtype(
    [(name, np.float64) for name in ("share", "held", "side", "k_inertia", "k_droop")]
    + [(name, np.float64) for name in ("least_pu", "most_pu", "spent_pu_s", "energy_pu_s")]
    + [(name, np.float64) for name in ("deadband_hz", "ramp_pu_s", "lag_s", "sample_s", "moved_s")]
    + [(name, np.int64) for name in ("mode", "law", "lagged")]  # the last: d_command in w, or 0
)
TERM = np.dtype([("row", np.uint32), ("column", np.uint32), ("value", np.float64)])
GAINS = np.dtype(
    [(name, np.float64) for name in ("k_inertia", "k_droop", "boost_pu", "deadband_hz")]
)
GOVERNOR = np.dtype([(name, np.float64) for name in ("pu_per_hz", "deadband_hz", "reserve_pu")])
DAE = np.dtype(
    [(name, np.int64) for name in ("residual", "source", "size", "power", "wind")]
    + [(name, np.float64) for name in ("fleet", "online", "balanced_pu")]
)
# What an inverse is for, and how well it did when last checked: a first move, and the next.
INVERSE = np.dtype(
    [(name, np.float64) for name in ("step_s", "first", "second")]
    + [(name, np.int64) for name in ("laws", "limits", "unchecked")]
)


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
    sources: np.ndarray  # plant by plant
    caps: np.ndarray
    governors: np.ndarray
    daes: np.ndarray  # the next five have a row for each:
    places: np.ndarray  # where its variables lie in w,
    rest: np.ndarray  # their values before the fault,
    parameters: np.ndarray
    winds: np.ndarray  # the wind at each GUST_STEP_S,
    balanced: np.ndarray  # and the power that the wind's change gives, balanced elsewhere
    imbalances: np.ndarray  # one row, at each now.imbalance_step_s; it adds to the loss
    course: np.ndarray  # one row: a pinned frequency's rate at each GUST_STEP_S
    rotors: np.ndarray  # where each lies in w
    levels_hz: np.ndarray  # the nominal frequency, then each rotor's speed before the fault
    inputs: np.ndarray
    outputs: np.ndarray
    kept: np.ndarray  # what each of `inverses` is for
    inverses: np.ndarray  # of Newton's matrix
    matrix: np.ndarray
    work: np.ndarray  # a stage's base, two stages' changes, two rows of scratch, and the rates


@inlined
def _along(table: np.ndarray, row: int, place: float) -> float:
    if place >= table.shape[1] - 1:
        return table[row, table.shape[1] - 1]
    before = int(place)
    return table[row, before] + (place - before) * (table[row, before + 1] - table[row, before])


@inlined
def _set_time(s: System, time_s: float) -> None:
    """Look up every signal."""
    now, place = s.now[0], time_s * (1 / GUST_STEP_S)
    now.imbalance_pu = _along(s.imbalances, 0, time_s / now.imbalance_step_s)
    if now.pinned:
        now.pinned_hz_s = _along(s.course, 0, place)
    for m in range(len(s.daes)):
        dae = s.daes[m]
        dae.balanced_pu = _along(s.balanced, m, place)
        if dae.wind >= 0:
            s.parameters[m, dae.wind] = _along(s.winds, m, place)


@inlined
def _linear_outputs(s: System, capped: bool) -> None:
    """All but the DAEs' equations. now.limits tells apart the limits that act."""
    size, sources, x, out, limits = len(s.w), len(s.sources), s.inputs, s.outputs, 0
    for n in range(sources):
        source = s.sources[n]
        beyond = x[0] - min(max(x[0], -source.deadband_hz), source.deadband_hz)
        command = source.held + source.k_inertia * x[s.slope] + source.k_droop * beyond
        x[size + n] = min(max(command, source.least_pu), source.most_pu) if capped else command
        if source.lagged and capped:
            lagged, most = x[source.lagged], source.ramp_pu_s * source.lag_s
            x[size + n] = min(max(x[size + n], lagged - most), lagged + most)
        limits = 3 * limits + (x[size + n] != command or abs(x[0]) < source.deadband_hz)
    for n in range(len(s.governors)):
        fleet = s.governors[n]
        beyond = x[0] - min(max(x[0], -fleet.deadband_hz), fleet.deadband_hz)
        demand = -fleet.pu_per_hz * beyond
        x[size + sources + n] = min(max(demand, -fleet.reserve_pu), fleet.reserve_pu)
        limits = 3 * limits + (abs(x[0]) < fleet.deadband_hz or abs(demand) > fleet.reserve_pu)
    s.now[0].limits = limits
    row, total = s.terms[0].row, 0.0
    for i in range(len(s.terms)):  # every row has a term, and they are in order
        term = s.terms[i]
        total = (total if term.row == row else 0.0) + term.value * x[term.column]
        row = term.row
        out[row] = total
    for m in range(len(s.daes)):
        dae = s.daes[m]
        out[size + dae.source] = dae.online * x[dae.power] - dae.balanced_pu


@inlined
def _evaluate(s: System, capped: bool) -> None:
    """The outputs at the first len(w) inputs."""
    now, size, x, out = s.now[0], len(s.w), s.inputs, s.outputs
    _linear_outputs(s, capped)
    for m in range(len(s.daes)):
        dae, z, values, parameters = s.daes[m], s.work[3], s.work[4], s.parameters[m]
        for i in range(dae.size):
            z[i] = s.rest[m, i] + x[s.places[m, i]]
        lagged = s.sources[dae.source].lagged
        command = x[lagged if lagged else size + dae.source] / dae.fleet
        pointers = (z.ctypes.data, command, parameters.ctypes.data, values.ctypes.data)
        call(0.0, dae.residual, pointers)
        for i in range(dae.size):
            out[s.places[m, i]] = values[i]
    balance = out[size - 1] + now.loss_pu + now.standing_pu + now.imbalance_pu
    for n in range(len(s.sources)):
        balance -= s.sources[n].share * out[size + n]
    out[size - 1] = x[size - 1] - now.pinned_hz_s if now.pinned else balance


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
    _set_time(s, s.now[0].time_s)
    for j in range(-1, size):
        for i in range(size):
            s.inputs[i] = s.w[i] + (_NUDGE if i == j else 0.0)
        _evaluate(s, capped)
        for i in range(size):
            if j < 0:
                centre[i] = s.outputs[i]
                continue
            slope = (s.outputs[i] - centre[i]) / _NUDGE
            s.matrix[i, j] = _GAMMA * step_s * slope - (i == j) if i < s.states else slope
    _invert(s.matrix, s.inverses[slot])
    kept = s.kept[slot]
    kept.laws, kept.step_s, kept.unchecked = s.now[0].laws, step_s, _MOST_UNCHECKED


@inlined
def _iterate(s: System, slot: int, step_s: float) -> float:
    """One move of Newton's method, and its size."""
    size, x, errors, moved = len(s.w), s.inputs, s.work[3], 0.0
    _evaluate(s, True)
    for j in range(size):
        errors[j] = s.outputs[j]
    for j in range(s.states):
        errors[j] = s.work[0, j] + _GAMMA * step_s * errors[j] - x[j]
    for i in range(size):
        change = 0.0
        for j in range(size):
            change += s.inverses[slot, i, j] * errors[j]
        x[i] -= change
        moved += abs(change)
    return moved


@inlined
def _is_enough(kept: Any, limits: int, moved: float) -> bool:
    """Whether a second move would be within the tolerance, to judge by the last that was made.

    It grows with the first, and at most as its square, while the same limits act.
    """
    if kept.unchecked >= _MOST_UNCHECKED or kept.limits != limits:
        return False
    return kept.second * moved * max(moved, kept.first) < _TOLERANCE * kept.first**2


@inlined
def _stages(s: System, slot: int, step_s: float, most: int) -> int:
    """Leaves the step's end in the inputs. Gives a stage's most iterations; 0 on failure."""
    now, kept, x, work, taken = s.now[0], s.kept[slot], s.inputs, s.work, 0
    smooth = most == _MOST_ITERATIONS[0] and now.time_s >= now.fine_until_s
    for i in range(len(s.w)):
        x[i], work[1, i], work[2, i] = s.w[i], 0.0, 0.0
    for stage in range(3):
        first, second = _STAGE_WEIGHTS[stage, 0], _STAGE_WEIGHTS[stage, 1]
        for i in range(s.states):
            work[0, i] = s.w[i] + first * work[1, i] + second * work[2, i]
            if smooth:  # the last rates are a good guess
                x[i] = work[0, i] + _GAMMA * step_s * work[5, i]
        _set_time(s, now.time_s + _STAGE_TIMES[stage] * step_s)
        before, iteration = 0.0, 0
        while True:
            iteration += 1
            moved = _iterate(s, slot, step_s)
            if iteration == 1 and smooth and _is_enough(kept, now.limits, moved):
                kept.unchecked += 1
                break
            if iteration == 2:
                kept.first, kept.second, kept.limits, kept.unchecked = before, moved, now.limits, 0
            # Each move is about moved/before of the last, which sums to the error that is left.
            if moved < _TOLERANCE or moved * moved < _TOLERANCE * (before - moved):
                break
            if iteration == most or not math.isfinite(moved):
                return 0
            before = moved
        taken, per_second = max(taken, iteration), 1 / (_GAMMA * step_s)
        for i in range(s.states):
            work[5, i] = (x[i] - work[0, i]) * per_second
            work[1 + min(stage, 1), i] = work[5, i] * step_s
    return taken


@inlined
def _step(s: System, step_s: float) -> bool:
    now, slot, first_try = s.now[0], -1, 0
    for n in range(KEPT_INVERSES):
        if s.kept[n].laws == now.laws and abs(s.kept[n].step_s - step_s) < 1e-6 * step_s:
            slot = n
            break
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


@inlined
def order(s: System, plant: int, mode: int, loss_pu: float, commands: np.ndarray) -> None:
    """Give one plant its mode, under that mode's own law if `commands` is empty."""
    now, count, boosted = s.now[0], s.laws.shape[1], False
    for n in range(count):
        boosted |= s.laws[mode, n].boost_pu != 0.0
    for n in range(count):
        source, law = s.sources[plant * count + n], 0 if len(commands) else mode
        if mode != source.mode or loss_pu != now.loss_pu:
            now.fine_until_s = now.time_s + _FINE_FOR_S
        now.laws += (law - source.law) * (1 + plant * len(s.laws)) ** 3
        source.mode, source.law = mode, law
        source.k_inertia, source.k_droop = s.laws[law, n].k_inertia, s.laws[law, n].k_droop
        source.deadband_hz = s.laws[law, n].deadband_hz
        # A boost keeps the direction in which it began, though the frequency may pass nominal.
        if not boosted:
            source.side = 0.0
        elif source.side == 0.0:
            source.side = np.sign(-s.w[0] if abs(s.w[0]) > _TOLERANCE else loss_pu)
        source.held = commands[n] if len(commands) else source.side * s.laws[mode, n].boost_pu
        if source.lagged and len(commands):
            # A held command has been through the lag. The source follows it as its ramp allows.
            most = source.ramp_pu_s * min(now.time_s - source.moved_s, source.sample_s)
            gap = min(max(source.held, source.least_pu), source.most_pu) - s.w[source.lagged]
            if gap != 0.0:
                s.w[source.lagged] += min(max(gap, -most), most)
                source.moved_s = now.time_s
            source.held = s.w[source.lagged]
    now.loss_pu = loss_pu


@inlined
def _spend(s: System, step_s: float) -> None:
    """A store that is empty gives no more, and one that is full takes no more."""
    for n in range(len(s.sources)):
        source = s.sources[n]
        source.spent_pu_s += step_s * s.outputs[len(s.w) + n]
        source.most_pu = s.caps[n] if source.spent_pu_s < source.energy_pu_s else 0.0
        source.least_pu = -s.caps[n] if source.spent_pu_s > -source.energy_pu_s else 0.0


@inner
def run_on(s: System, time_s: float) -> bool:
    """False if the equations have no solution."""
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
        if not now.pinned:
            _spend(s, used_s)
        now.time_s += used_s
        left_s -= used_s
    return True


@inlined
def read(s: System, row: np.ndarray) -> None:
    """Frequency, its lowest and highest, the governors' power, each source's, and each rotor."""
    size, sources = len(s.w), len(s.sources)
    for i in range(size):
        s.inputs[i] = s.w[i]
    _linear_outputs(s, True)
    row[0] = s.levels_hz[0] + s.w[0]
    row[1] = s.levels_hz[0] + s.now[0].lowest_hz
    row[2] = s.levels_hz[0] + s.now[0].highest_hz
    row[3] = s.outputs[size + sources]
    for n in range(sources):
        row[4 + n] = s.sources[n].share * s.outputs[size + n]
    for n in range(len(s.rotors)):
        row[4 + sources + n] = s.levels_hz[1 + n] + s.w[s.rotors[n]]


@compiled
def coast(
    s: System, stride_s: float, mode: int, loss_pu: float, commands: np.ndarray, rows: np.ndarray
) -> bool:
    """With every plant under these orders, read now and after each stride."""
    for k in range(len(rows)):
        for plant in range(len(s.sources) // s.laws.shape[1] if k == 1 else 0):
            order(s, plant, mode, loss_pu, commands)
        if k and not run_on(s, stride_s):
            return False
        read(s, rows[k])
    return True
