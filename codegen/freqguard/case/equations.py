"""A source in the user's own equations. Formulas are kept as text, and checked here."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from freqguard.case import keys
from freqguard.case.converter import Converter
from freqguard.case.formulas import COMMAND, FUNCTIONS, PI, WIND, leaves, parse_formula
from freqguard.case.names import check_name, check_unit
from freqguard.case.section import Section, as_list, shortened

MAX_ALGEBRAIC = 40
MAX_PARAMETERS = 100
MAX_TERMS = 2_000  # numbers and names, in all of a source's formulas

KEYS: keys.Keys = {
    **dict.fromkeys(("states", "algebraic", "parameters"), keys.Key("", -1e30, 1e30)),
    **dict.fromkeys(("rates", "constraints", "power", "units", "rotor_state"), keys.Key()),
    "rotor_base_hz": keys.Key("Hz", 1e-6, 2000),
    "min_speed_hz": keys.Key("Hz", 2, 2000),
    WIND: keys.Key("m/s", 0, 100),
}
# Each is a table in the file, and pairs of a name and its value here.
NAMED = ("states", "algebraic", "parameters", "rates", "units")
_NAME = re.compile(r"[^\W\d]\w{0,39}")
_LEAST_SPEED_HZ = 2


@dataclass(frozen=True)
class Equations(Converter):
    """d(state)/dt = its rate, and 0 = each constraint. The variables' numbers are guesses."""

    model: ClassVar[str] = "equations"
    description: ClassVar[str] = "source in the case's own equations"
    nonlinear: ClassVar[bool] = True

    states: tuple[tuple[str, float], ...]
    algebraic: tuple[tuple[str, float], ...]
    parameters: tuple[tuple[str, float], ...]
    rates: tuple[tuple[str, str], ...]
    constraints: tuple[str, ...]
    power: str
    units: tuple[tuple[str, str], ...] = ()
    rotor_state: str | None = None
    rotor_base_hz: float | None = None  # the electrical speed when that state is 1
    min_speed_hz: float | None = None
    wind_m_s: float | None = None
    rating_pu: float | None = None
    power_limit_pu: float | None = None

    @property
    def is_turbine(self) -> bool:
        return self.rotor_state is not None or self.wind_m_s is not None

    @property
    def names(self) -> tuple[str, ...]:
        """All that a formula may use."""
        declared = (name for name, _ in self.states + self.algebraic + self.parameters)
        return (*declared, COMMAND, *([] if self.wind_m_s is None else [WIND]))

    def formulas(self) -> Iterator[tuple[str, str]]:
        """The key and the text of each rate, each constraint, and the power."""
        yield from ((f"rates.{name}", text) for name, text in self.rates)
        yield from ((f"constraints[{n}]", text) for n, text in enumerate(self.constraints, 1))
        yield "power", self.power


def read_equations(section: Section) -> Equations:
    section.require("states")
    taken: dict[str, str] = {}
    states = _numbers(section, "states", keys.MAX_SOURCE_STATES, taken)
    algebraic = _numbers(section, "algebraic", MAX_ALGEBRAIC, taken)
    parameters = _numbers(section, "parameters", MAX_PARAMETERS, taken)
    if not states:
        section.fail("states", "needs one or more, each with a guess, as in { w = 1.0 }")
    for name in states:
        check_name(name, section.place("states"))
    if len({name.lower() for name in states}) < len(states):
        section.fail("states", "two names differ only in letter case; generated code needs more")
    rotor, base_hz = _rotor(section, states)
    source = Equations(
        states=tuple(states.items()),
        algebraic=tuple(algebraic.items()),
        parameters=tuple(parameters.items()),
        rates=_rates(section, states),
        constraints=_constraints(section, len(algebraic)),
        power=_text(section, "power", section.require("power")),
        units=_units(section, [*states, *algebraic]),
        rotor_state=rotor,
        rotor_base_hz=base_hz,
        min_speed_hz=section.optional_number("min_speed_hz"),
        wind_m_s=section.ranged(WIND) if WIND in section else None,
    )
    _check_formulas(section, source)
    return source


def _table(section: Section, name: str) -> dict[str, Any]:
    table = section.values.get(name, {})
    if not isinstance(table, Mapping):
        section.fail(name, f"expected a table, as in {{ w = ... }}; found {shortened(table)}")
    return {str(key): value for key, value in table.items()}


def _numbers(section: Section, key: str, most: int, taken: dict[str, str]) -> dict[str, float]:
    table = _table(section, key)
    if len(table) > most:
        section.fail(key, f"there are {len(table)}; the limit is {most}")
    for name in table:
        if not _NAME.fullmatch(name):
            section.fail(key, f"{shortened(name)} is no name: use up to 40 letters, digits and _")
        if name == WIND:
            section.fail(key, f"give {WIND} as a key of the source itself, beside `model`")
        if name in (COMMAND, PI, *FUNCTIONS):
            section.fail(key, f"{name} has a meaning in every formula; choose another name")
        if name in taken:
            section.fail(key, f"{name} is also in `{taken[name]}`")
        taken[name] = key
    entries = section.part(key, table)
    return {name: entries.as_number(name, value) for name, value in table.items()}


def _rates(section: Section, states: Mapping[str, float]) -> tuple[tuple[str, str], ...]:
    section.require("rates")
    rates = _table(section, "rates")
    for name in rates:
        if name not in states:
            section.fail("rates", f"{shortened(name)} is not one of `states`")
    for name in states:
        if name not in rates:
            section.fail("rates", f"the state {name} has none")
    return tuple((name, _text(section, f"rates.{name}", rates[name])) for name in states)


def _constraints(section: Section, count: int) -> tuple[str, ...]:
    listed = as_list(section.values.get("constraints", ()))
    if len(listed) != count:
        section.fail(
            "constraints", f"needs one for each of `algebraic`: {count}, not {len(listed)}"
        )
    return tuple(_text(section, f"constraints[{n}]", text) for n, text in enumerate(listed, 1))


def _units(section: Section, variables: list[str]) -> tuple[tuple[str, str], ...]:
    units = _table(section, "units")
    for name in units:
        if name not in variables:
            section.fail("units", f"{shortened(name)} is neither a state nor algebraic")
    return tuple((name, check_unit(unit, section.place("units"))) for name, unit in units.items())


def _rotor(section: Section, states: Mapping[str, float]) -> tuple[str | None, float | None]:
    if "rotor_state" not in section:
        for name in ("rotor_base_hz", "min_speed_hz"):
            if name in section:
                section.fail(name, "needs rotor_state, the name of the rotor's speed")
        return None, None
    rotor, base_hz = str(section.values["rotor_state"]), section.number("rotor_base_hz", 1.0)
    if rotor not in states:
        section.fail("rotor_state", f"must be one of {', '.join(states)}; found {shortened(rotor)}")
    if states[rotor] * base_hz < _LEAST_SPEED_HZ:
        section.fail(
            "rotor_base_hz",
            f"with {base_hz:g} Hz, the guess {rotor} = {states[rotor]:g} is a speed under "
            f"{_LEAST_SPEED_HZ} Hz; give the electrical speed in Hz that {rotor} = 1 stands for",
        )
    return rotor, base_hz


def _text(section: Section, key: str, value: Any) -> str:
    """Text as it is. A sympy expression is printed, and then read like any other text."""
    if not hasattr(value, "free_symbols") or not hasattr(value, "atoms"):
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            section.fail(key, f"expected a formula in quotes, found {shortened(value)}")
        return value if isinstance(value, str) else shortened(value)
    try:
        # Once printed, sympy's own E or I would pass for a variable so named.
        constants = [atom for atom in value.atoms() if not atom.is_Symbol and not atom.is_Rational]
        numbers = {atom: atom.evalf(17) for atom in constants if str(atom) != PI}
        text = str(value.xreplace(numbers))
    except (RecursionError, ValueError):
        section.fail(key, "the expression is nested too deep, or holds too long a number")
    if unreal := [atom for atom in constants if not atom.is_real]:
        section.fail(key, f"sympy's {unreal[0]} is no real number")
    return text


def _check_formulas(section: Section, source: Equations) -> None:
    used: list[float | str] = []
    for key, text in source.formulas():
        used += leaves(parse_formula(text, source.names, section.place(key)))
        if len(used) > MAX_TERMS:
            section.fail(key, f"the formulas pass the limit of {MAX_TERMS:,} numbers and names")
    if COMMAND not in used:
        section.fail("rates", f"no formula uses the command {COMMAND}, so no mode could act")
    if source.wind_m_s is not None and WIND not in used:
        section.fail(WIND, f"no formula uses it; write {WIND} there, or remove the key")
