"""How large a search may be. Sizes are counted before anything is built."""

from math import comb, inf

from freqguard.errors import InputError
from freqguard.proof.certificate import System
from freqguard.proof.conditions import fields

MAX_EQUATIONS = 2_000  # in one identity
MAX_TOTAL_EQUATIONS = 12_000  # in one program
MAX_COEFFICIENTS = 10_000  # of a barrier of the degree asked for
_DEFAULT_DEGREE = 10
_DEFAULT_EQUATIONS = 500


def ignored_states(system: System, degree: int) -> tuple[int, ...]:
    """Where even a low degree does not fit, B leaves out the states whose rates are of highest
    degree, so that those rates play no part."""
    powers = _rate_degrees(system)
    for most in sorted(set(powers), reverse=True) if degree <= 2 else ():
        if _fit(_equations(system, degree, most)):
            return tuple(state for state, power in enumerate(powers) if power > most)
    return ()


def flow_degree(system: System, degree: int) -> int:
    """The even degree of the flow condition's identity, for a barrier of `degree`."""
    return _flow_degree(degree, _highest_rate(system, degree))


def equation_count(system: System, degree: int) -> int:
    """In the largest identity. The solver's work grows with about its cube."""
    return max(_counts(system, degree))


def degrees_to_try(system: System, max_degree: int | None, origin: str) -> list[int]:
    """1, then even degrees, then `max_degree`; as far as the limits allow."""
    asked = max_degree or _DEFAULT_DEGREE
    if max_degree and (count := comb(system.size + asked, asked)) > MAX_COEFFICIENTS:
        raise InputError(
            f"{origin}: max_degree: too large to solve: degree {asked} in {system.size} states "
            f"has {count:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}; lower it"
        )
    if not _fit(counts := _counts(system, 1)):
        raise InputError(
            f"{origin}: too large to solve: even at degree 1 the program has "
            f"{sum(counts):,} equations, {max(counts):,} of them in one condition; the limits are "
            f"{MAX_TOTAL_EQUATIONS:,} and {MAX_EQUATIONS:,}. Use fewer states or disturbances, "
            "or polynomials of lower degree"
        )

    def fits(degree: int) -> bool:
        usual = _DEFAULT_EQUATIONS * (2 if degree <= 4 else 1)
        return _fit(_counts(system, degree), inf if max_degree or degree <= 2 else usual)

    return [degree for degree in sorted({1, *range(2, asked, 2), asked}) if fits(degree)]


def _fit(counts: list[int], most: float = inf) -> bool:
    return max(counts) <= min(most, MAX_EQUATIONS) and sum(counts) <= MAX_TOTAL_EQUATIONS


def _rate_degrees(system: System) -> list[int]:
    every = zip(*(field.dynamics for field in fields(system)), strict=True)
    return [max(int(rate.total_degree()) for rate in rates) for rates in every]


def _highest_rate(system: System, degree: int) -> int:
    ignored = ignored_states(system, degree)
    return max(power for state, power in enumerate(_rate_degrees(system)) if state not in ignored)


def _flow_degree(degree: int, highest_rate: int) -> int:
    natural = degree + max(highest_rate - 1, 0)
    return natural + natural % 2


def _counts(system: System, degree: int) -> list[int]:
    return _equations(system, degree, _highest_rate(system, degree))


def _equations(system: System, degree: int, highest_rate: int) -> list[int]:
    """About how many each condition has."""
    flow, counts = _flow_degree(degree, highest_rate), []
    domain = [int(side.total_degree()) for side in system.domain]

    def count(variables: int, *degrees: int) -> int:
        return comb(variables + max(degrees) + max(degrees) % 2, variables)

    for field in fields(system):
        counts.append(count(field.dynamics[0].context().nvars(), flow, *domain))
    for region in (*system.initial, *system.unsafe):
        counts.append(count(system.size, degree, *domain, *(int(s.total_degree()) for s in region)))
    return counts
