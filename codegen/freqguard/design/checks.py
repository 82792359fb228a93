"""The faults of a case that only its model can show, each with a value that would do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NoReturn

import numpy as np

from freqguard.case import Battery, Case
from freqguard.design.advice import (
    assignment,
    nearest_passing,
    power,
    weakened,
    weakened_in_words,
)
from freqguard.design.events import at_order, entry_states, latest_switch, path, source_powers
from freqguard.design.modes import Modes
from freqguard.design.ramps import with_command_lags
from freqguard.design.ranges import Point, in_words, saturated
from freqguard.design.winds import wind_ends
from freqguard.errors import InputError
from freqguard.models.nonlinear import stall_share
from freqguard.models.sources import source_model
from freqguard.models.stability import check_stability, inertia_points

_FAINT = 1e-3  # of a gain or a loss: as good as none
_FASTEST = 1000.0  # times a stated ramp limit: as good as a step
_EVENTS = ("loss", "surplus")


def check_case(case: Case, point: Point | None = None) -> None:
    """Raise InputError, naming the key, unless the case is stable and its support can hold it.

    That is at one `point` of its ranges, or else at their weaker ends. A mode other than `support`
    that cannot hold the limits is no fault.
    """
    _check_boosts(case)
    _check_ramps(case)
    point = saturated(case, {}) if point is None else point
    winds = wind_ends(case)[0]
    try:
        for reduced in (False, True) if case.first_order else (False,):
            check_stability(case.at(point), reduced)
            modes = at_order(case.at(point), reduced)
            whole = at_order(case, reduced).case
            _check_floor(modes)
            for event in _EVENTS:
                _check_support(whole, modes, event)
            _check_rotors(whole, at_order(modes.case.at(winds), reduced) if winds else modes)
            _check_batteries(whole, modes)
    except InputError as error:
        if not case.ranges or not point:
            raise
        raise InputError(f"{error}. That is at the corner {in_words(point)}") from None


def beyond(modes: Modes, mode: int) -> Iterator[np.ndarray]:
    """How far past each limit the design event goes with `mode` from the start, at each edge of
    the inertia bands: [instant, limit]."""
    for inertia_s in inertia_points(modes.case):
        oracle = modes.oracle(mode, inertia_s)
        yield path(oracle, modes.standing[0][None])[:, 0] @ oracle.normals.T - oracle.bounds


def largest_loss_pu(modes: Modes, mode: int) -> float:
    """That `mode` holds from the start. Each distance from a limit is affine in the loss."""
    loss_pu, found = modes.case.safety.loss_pu, math.inf
    doubled = Modes(modes.case.at({"safety.loss_pu": 2 * loss_pu}))
    for once, twice in zip(beyond(modes, mode), beyond(doubled, mode), strict=True):
        rising = twice - once > 1e-12
        shares = 1 - once[rising] / (twice - once)[rising]
        found = min(found, loss_pu * shares.min(initial=math.inf))
    return max(float(found), 0.0)


def stall_dip_hz(case: Case, source: int) -> float:
    """The dip of the linear model's rotor at which the real one stalls."""
    model = source_model(case, source, reduced=False)
    return (model.rotor_speed_hz or math.inf) * stall_share(model)


def rotor_dip_hz(modes: Modes, mode: int, source: int) -> float:
    """With `mode` held through either design event."""
    rotor = modes.plant.model.sources[source].rotor
    if rotor is None:
        return 0.0
    index = modes.plant.source_indices[source][rotor]
    return max(
        float((sign * side.held(mode, inertia_s).samples[1][:, index]).max())
        for sign, side in ((-1, modes), (1, modes.mirrored))
        for inertia_s in inertia_points(modes.case)
    )


def _refuse(case: Case, key: str, reason: str) -> NoReturn:
    raise InputError(f"{case.origin}: {case.user_key(key)}: {reason}")


def is_stable(modes: Modes) -> bool:
    return modes.is_stable


def _excess(modes: Modes, mode: int) -> np.ndarray:
    return np.max([each.max(axis=0) for each in beyond(modes, mode)], axis=0)


def _side(modes: Modes, event: str) -> Modes:
    return modes if event == "loss" else modes.mirrored


def _holding(mode: int, *events: str) -> Callable[[Case], bool]:
    def holds(case: Case) -> bool:
        modes = Modes(case)
        return is_stable(modes) and all(_excess(_side(modes, e), mode).max() < 0 for e in events)

    return holds


def _check_boosts(case: Case) -> None:
    """A boost alone adds no row to the unsafe set, so the proofs rest on this check."""
    if any(case.modes[0].boost_pu):
        _refuse(case, "modes[1].boost_pu", "mode 1 runs at rest; put the boost in a later mode")
    for number, mode in enumerate(case.modes, 1):
        for n, (source, boost) in enumerate(zip(case.sources, mode.boost_pu, strict=True)):
            if (limit := source.power_limit_pu) is not None and abs(boost) > limit * (1 + 1e-12):
                key = f"{case.source_key(n)}.power_limit_pu"
                _refuse(
                    case,
                    f"modes[{number}].boost_pu",
                    f"a boost of {power(case, boost)} is past {case.user_key(key)}, "
                    f"{power(case, limit)}; use "
                    f"{weakened_in_words(case, number, n, limit / abs(boost))}, or "
                    f"{assignment(case, key, abs(boost), down=False)}",
                )


def _check_ramps(case: Case) -> None:
    for n, source in enumerate(case.sources):
        if source.ramp_limit_pu_s and not Modes(case).commanded:
            _refuse(
                case,
                f"{case.source_key(n)}.ramp_limit_pu_s",
                "only the supervisor's own command keeps to a ramp limit, and it has no ideal "
                "derivative; give the inertia gains a filter, as supervisor.filter_s = 0.3",
            )


def _excess_of(side: Modes, mode: int, ending: str) -> dict[str, float]:
    """How far past each limit whose key ends so."""
    rows, found = side.rows_in(mode, side.case.grid.inertia_s), dict[str, float]()
    for row, excess in zip(rows, _excess(side, mode), strict=True):
        if row.key.endswith(ending):
            found[row.key] = max(found.get(row.key, -math.inf), float(excess))
    return found


def _check_floor(modes: Modes) -> None:
    case, key = modes.case, "safety.rotor_floor_hz"
    if (floor := case.safety.rotor_floor_hz) is None:
        return
    if not modes.plant.rotors:
        _refuse(case, key, "no source has a rotor; remove the key, or set rotor_state")
    if floor >= (speed := min(rotor.speed_hz for rotor in modes.plant.rotors)):
        _refuse(case, key, f"must be under the rotor's operating speed, {speed:.4g} Hz")


def _check_support(whole: Case, modes: Modes, event: str) -> None:
    """`modes` is at one point of `whole`, over all of which the advice holds."""
    side, support = _side(modes, event), whole.supervisor.support
    excess = _excess(side, support)
    if excess.max() < 0:
        return
    what = f"a {event} of {power(whole, side.case.safety.loss_pu)}"
    within_frequency = excess[: len(side.limits[1])].max() < 0
    if (
        within_frequency
        and max(_excess_of(side, support, "power_limit_pu").values(), default=-1) >= 0
    ):
        _refuse_power(whole, side, what)
    _check_ramp_limit(whole, side, what, within_frequency)
    _check_available(whole, what)
    largest = {mode: largest_loss_pu(side, mode) for mode in modes.numbers}
    if able := [str(mode) for mode in modes.numbers if _excess(side, mode).max() < 0]:
        key = whole.user_key(_limit_key(side, support, event))
        _refuse(
            whole,
            "supervisor.support",
            f"mode {support} cannot hold {what} within {key}, even from the first instant; it "
            f"holds {power(whole, largest[support])}. Choose mode {' or '.join(able)}",
        )
    _check_reserve(whole, what)
    best = max(largest, key=lambda mode: largest[mode])
    _refuse_limit(whole, _limit_key(side, best, event), best, event, what)


def _limit_key(side: Modes, mode: int, event: str) -> str:
    """The limit that `mode` passes furthest, as a share of it."""
    safety, bounds = side.case.safety, side.limits[1]
    row = int((_excess(side, mode)[: len(bounds)] / bounds).argmax())
    if row > 1:
        return "safety.rotor_floor_hz"
    if safety.below_hz == safety.above_hz:
        return "safety.limit_hz"
    return "safety.below_hz" if (row == 0) == (event == "loss") else "safety.above_hz"


def _refuse_limit(case: Case, key: str, mode: int, event: str, what: str) -> NoReturn:
    safety, holds, size_key = case.safety, _holding(mode, event), f"safety.{event}_pu"
    size, floor = getattr(safety, f"{event}_pu"), key.endswith("floor_hz")
    keys = ["safety.below_hz", "safety.above_hz"] if key.endswith("limit_hz") else [key]
    stated = getattr(safety, keys[0].removeprefix("safety."))
    # Under a small enough loss a boost crosses the opposite limit, so look nearby first.
    held = next(
        filter(
            None,
            (
                nearest_passing(lambda v: case.at({size_key: v}), holds, size, share * size)
                for share in (0.5, _FAINT)
            ),
        ),
        None,
    )
    needed = nearest_passing(
        lambda value: case.at(dict.fromkeys(keys, value)),
        holds,
        stated,
        _FAINT * stated if floor else 0.2 * case.grid.nominal_hz,
    )
    also = ("margin_hz", "offset_hz", "rotor_floor_hz")
    counted = "".join(f", counting {n} = {hz:g}" for n in also if (hz := getattr(safety, n)))
    ways = []
    if held:
        shown = assignment(case, size_key, held, down=True)
        if "_pu" in shown:
            shown = f"{event}_pu = {power(case, held)}"
        ways.append(f"the largest {event} that can be held is {shown}, in mode {mode}")
    if needed:
        shown = assignment(case, key, needed, down=floor)
        ways.append(f"the whole {event} needs {shown} or {'lower' if floor else 'wider'}")
    advice = "; ".join([*ways, "'freqguard tune' looks for other gains"])
    _refuse(
        case,
        key,
        f"no mode can hold {what} within this limit, even from the first instant{counted}. "
        + advice[0].upper()
        + advice[1:],
    )


def _check_reserve(case: Case, what: str) -> None:
    """Refuse in the reserve's name, if more of it would be enough."""
    grid = case.grid
    stated = {
        f"grid.governors[{n}].reserve_pu": f.reserve_pu for n, f in enumerate(grid.governors, 1)
    }
    given = {
        k: v for k, v in ({"grid.reserve_pu": grid.reserve_pu} | stated).items() if v is not None
    }
    if not given or not saturated(case, {}):
        return
    ample_pu = max(case.safety.below_hz, case.safety.above_hz) / (grid.droop * grid.nominal_hz)

    def raised(pu: float) -> dict[str, float]:
        """The grid's reserve includes the fleets' own."""
        return {k: v + pu * (len(given) if k == "grid.reserve_pu" else 1) for k, v in given.items()}

    holds = _holding(case.supervisor.support, *_EVENTS)
    if more_pu := nearest_passing(lambda pu: case.at(raised(pu)), holds, 0.0, ample_pu):
        needs = (
            f"{case.user_key(key).rpartition('.')[0]}.{assignment(case, key, pu, down=False)}"
            for key, pu in raised(more_pu).items()
        )
        _refuse(
            case,
            next(iter(given)),
            f"too little to hold {what} within the limit, even with support from the first "
            f"instant; that needs {' and '.join(needs)}, or more support ('freqguard tune')",
        )


def _check_ramp_limit(case: Case, side: Modes, what: str, within_frequency: bool) -> None:
    """Refuse in a ramp limit's name, if it is passed or a faster ramp would be enough."""
    support = case.supervisor.support
    excesses = _excess_of(side, support, "ramp_limit_pu_s")
    if not excesses:
        return
    ramped = {f"{case.source_key(n)}.": s for n, s in enumerate(case.sources) if s.ramp_limit_pu_s}

    def faster(times: float) -> Case:
        """A lag that the user did not set is chosen again."""
        changed = case.at(
            {f"{k}ramp_limit_pu_s": times * (s.ramp_limit_pu_s or 0) for k, s in ramped.items()}
        )
        sources = (
            replace(s, command_time_s=None)
            if case.is_default(f"{case.source_key(n)}.command_time_s")
            else s
            for n, s in enumerate(changed.sources)
        )
        return with_command_lags(replace(changed, sources=tuple(sources)), search=False)

    times = nearest_passing(cache(faster), _holding(support, *_EVENTS), 1.0, _FASTEST)
    if not times and not within_frequency:
        return
    needs = (
        f"{case.user_key(f'{k}model').removesuffix('model')}"
        + assignment(
            case, f"{k}ramp_limit_pu_s", (times or 0) * (s.ramp_limit_pu_s or 0), down=False
        )
        for k, s in ramped.items()
    )
    _refuse(
        case,
        max(excesses, key=excesses.__getitem__),
        f"mode {support} cannot hold {what} at this ramp, even from the first instant; "
        + (f"that needs {' and '.join(needs)}, or " if times else "try ")
        + "other modes ('freqguard tune')",
    )


def _check_available(case: Case, what: str) -> None:
    """Refuse in the name of `available`, if more of the fleet would be enough."""
    short = {f"{case.source_key(n)}.available": s.available for n, s in enumerate(case.sources)}
    key = min(short, key=short.__getitem__)

    def online(share: float) -> Case:
        return case.at({name: share for name, stated in short.items() if stated <= share})

    holds = _holding(case.supervisor.support, *_EVENTS)
    if short[key] < 1 and (share := nearest_passing(online, holds, short[key], 1.0)):
        _refuse(
            case,
            key,
            f"with {short[key]:.0%} of the fleet, support cannot hold {what} within the limit, "
            f"even from the first instant; that needs available = {share:g} or more, or more "
            "support ('freqguard tune')",
        )


def _refuse_power(case: Case, side: Modes, what: str) -> NoReturn:
    """The support mode holds the frequency, but only with a command past a power limit."""
    support = case.supervisor.support
    excesses = _excess_of(side, support, "power_limit_pu")
    keys = [f"{case.source_key(n)}.power_limit_pu" for n in range(len(case.sources))]
    key = max(excesses, key=excesses.__getitem__)
    limit = case.sources[n := keys.index(key)].power_limit_pu or 0.0
    asked_pu = limit + excesses[key]
    holds = _holding(support, *_EVENTS)
    ways = []
    if needed := nearest_passing(lambda pu: case.at({key: pu}), holds, limit, 4 * asked_pu):
        ways.append(assignment(case, key, needed, down=False))
    for far in np.array([0.8, 0.65, 0.5, 0.35]) * limit / asked_pu:
        if share := nearest_passing(lambda s: weakened(case, support, n, s), holds, 1.0, far):
            ways.append(f"{weakened_in_words(case, support, n, share)} in modes[{support}]")
            break
    _refuse(
        case,
        key,
        f"under {what}, mode {support} commands {power(case, asked_pu)}, past this limit of "
        f"{power(case, limit)}, even from the first instant; "
        + "".join(f"use {way}, or " for way in ways)
        + "let 'freqguard tune' choose the modes",
    )


def _weaker(case: Case, mode: int, source: int, passes: Callable[[Modes], bool]) -> str:
    def test(trial: Case) -> bool:
        return is_stable(Modes(trial)) and passes(Modes(trial))

    share = nearest_passing(lambda s: weakened(case, mode, source, s), test, 1.0, _FAINT)
    if not share:
        return f"weaken modes[{mode}]"
    advice = f"weaken modes[{mode}] to {weakened_in_words(case, mode, source, share)}"
    weaker = weakened(case, mode, source, share)
    if mode == case.supervisor.support and not _holding(mode, *_EVENTS)(weaker):
        advice += " (too weak to hold the limit: see 'freqguard tune')"
    return advice


def _check_rotors(whole: Case, modes: Modes) -> None:
    """A linear rotor gives energy without end, so a fleet too small for its gains looks safe."""
    for n, model in enumerate(modes.plant.model.sources):
        if model.rotor is None or model.rotor_speed_hz is None:
            continue
        most_hz = stall_dip_hz(modes.case, n)
        for mode, gains in enumerate(whole.modes, 1):
            if (dip_hz := rotor_dip_hz(modes, mode, n)) <= most_hz:
                continue

            def turns(trial: Modes, mode: int = mode, n: int = n) -> bool:
                return rotor_dip_hz(trial, mode, n) <= stall_dip_hz(trial.case, n)

            names = [name for name in ("boost_pu", "k_droop") if getattr(gains, name)[n]]
            _refuse(
                whole,
                f"modes[{mode}].{(*names, 'k_inertia')[0]}",
                f"mode {mode} would slow the rotor of {_source_name(whole, n)} by {dip_hz:.3g} Hz "
                f"of its {model.rotor_speed_hz:.3g}, and it stalls past about {most_hz:.3g}; "
                f"{_weaker(whole, mode, n, turns)}, or check the fleet's rating and the wind speed",
            )


def _check_batteries(whole: Case, modes: Modes) -> None:
    """The model has no saturation, so a battery must not be asked for more than its rating."""
    for n, source in enumerate(whole.sources):
        if not isinstance(source, Battery) or (rating := source.rating_pu) is None:
            continue
        for mode in modes.numbers:
            if (peak := peak_power(modes, mode, n)) <= rating * (1 + 1e-9):
                continue

            def copes(trial: Modes, mode: int = mode, n: int = n, most: float = rating) -> bool:
                return peak_power(trial, mode, n) <= most

            _refuse(
                whole,
                f"{whole.source_key(n)}.rating_pu",
                f"mode {mode} asks the battery for {power(whole, peak)}, past its rating of "
                f"{power(whole, rating)}; {_weaker(whole, mode, n, copes)}",
            )


def peak_power(modes: Modes, mode: int, source: int) -> float:
    """Over the safe instants at which to leave mode 1, in either design event, if all of the
    fleet gave what the part that is online does."""
    peak = 0.0
    for side in {modes, modes.mirrored}:
        for inertia_s in inertia_points(modes.case):
            switch = latest_switch(side, mode, inertia_s)
            latest_s = switch.time_s if switch and switch.time_s < math.inf else 0.0
            states = path(side.oracle(mode, inertia_s), entry_states(side, inertia_s, latest_s))
            peak = max(peak, abs(source_powers(side, mode, inertia_s, states)[..., source]).max())
    return float(peak / (modes.case.sources[source].available or 1))


def _source_name(case: Case, source: int) -> str:
    return case.user_key(f"{case.source_key(source)}.model").removesuffix(".model")
