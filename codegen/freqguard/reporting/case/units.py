"""Figures in the user's own keys and units."""

from freqguard.case import Case

LAWS = {"ideal": "each mode's ideal law", "sampled": "the supervisor's own power command"}


def power_unit(case: Case) -> tuple[str, float]:
    """Its name, and how many of it make 1 pu."""
    return ("pu", 1.0) if case.grid.base_mva is None else ("MW", case.grid.base_mva)


def power(case: Case, pu: float) -> str:
    unit, scale = power_unit(case)
    return f"{number(pu * scale)} {unit}"


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0.0:.4g}"


def as_written(case: Case, key: str, value: float) -> float:
    """The value of a key that may be a range, in the unit of `case.user_key(key)`."""
    base_mva, nominal_hz = case.grid.base_mva or 1.0, case.grid.nominal_hz
    match case.user_key(key).rpartition(".")[2]:
        case "stored_energy_mws":
            return value * base_mva
        case "damping_mw_per_hz":
            return value * base_mva / nominal_hz
        case "response_mw_per_hz":
            return base_mva / (value * nominal_hz)
    return value
