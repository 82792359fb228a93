"""How large a search may be. Sizes are counted before anything is built."""

from math import comb

from freqguard.errors import InputError
from freqguard.proof.certificate import System
from freqguard.proof.conditions import fields

MAX_EQUATIONS = 2_000  # in one identity
MAX_TOTAL_EQUATIONS = 12_000  # in one program
MAX_COEFFICIENTS = 10_000  # of a barrier of the degree asked for
_DEFAULT_DEGREE = 10
_DEFAULT_EQUATIONS = 500


def flow_degree(system: System, degree: int) -> int:
    """The even degree of the flow condition's identity, for a barrier of `degree`."""
    highest = max(int(rate.total_degree()) for each in fields(system) for rate in each.dynamics)
    natural = degree + max(highest - 1, 0)
    return natural + natural % 2


def equation_count(system: System, degree: int) -> int:
    """In the largest identity. The solver's work grows with about its cube."""
    return max(_equations(system, degree))


def degrees_to_try(system: System, max_degree: int | None, origin: str) -> list[int]:
    """1, then even degrees, then `max_degree`; as far as the limits allow."""
    asked = max_degree or _DEFAULT_DEGREE
    if max_degree and (count := comb(system.size + asked, asked)) > MAX_COEFFICIENTS:
        raise InputError(
            f"{origin}: max_degree: too large to solve: degree {asked} in {system.size} states "
            f"has {count:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}; lower it"
        )
    counts = _equations(system, min(asked, 2))
    if max(counts) > MAX_EQUATIONS or sum(counts) > MAX_TOTAL_EQUATIONS:
        raise InputError(
            f"{origin}: too large to solve: even at degree {min(asked, 2)} the program has "
            f"{sum(counts):,} equations, {max(counts):,} of them in one condition; the limits are "
            f"{MAX_TOTAL_EQUATIONS:,} and {MAX_EQUATIONS:,}. Use fewer states or disturbances, "
            "or polynomials of lower degree"
        )

    def fits(degree: int) -> bool:
        counts = _equations(system, degree)
        usual = _DEFAULT_EQUATIONS * (2 if degree <= 4 else 1)
        most = MAX_EQUATIONS if max_degree or degree <= 2 else usual
        return max(counts) <= most and sum(counts) <= MAX_TOTAL_EQUATIONS

    return [degree for degree in sorted({1, *range(2, asked, 2), asked}) if fits(degree)]


def _equations(system: System, degree: int) -> list[int]:
    """About how many each condition has."""
    flow, counts = flow_degree(system, degree), []
    domain = [int(side.total_degree()) for side in system.domain]

    def count(variables: int, *degrees: int) -> int:
        return comb(variables + max(degrees) + max(degrees) % 2, variables)

    for field in fields(system):
        counts.append(count(field.dynamics[0].context().nvars(), flow, *domain))
    for region in (*system.initial, *system.unsafe):
        counts.append(count(system.size, degree, *domain, *(int(s.total_degree()) for s in region)))
    return counts
