"""Polynomials that a flow may keep on one side of zero, found by algebra alone."""

from collections.abc import Iterator, Sequence
from functools import reduce
from math import comb

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from freqguard.proof.algebra import Polynomial, from_terms, ring, terms, total
from freqguard.proof.certificate import System
from freqguard.proof.conditions import fields
from freqguard.synthesis.floating import evaluate
from freqguard.synthesis.polynomial.numeric import unit
from freqguard.synthesis.short_numbers import short
from freqguard.synthesis.sos.unknown import monomials

Rates = tuple[Polynomial, ...]
_MOST_TERMS = 3000  # that the extactic polynomial may have
_MOST_COEFFICIENTS = 130  # of a conserved quantity
_BEYOND = (0.02, 0.2)  # of a conserved quantity's spread: how far past the samples to cut


def likely_invariants(system: System, starts: np.ndarray, degree: int) -> list[Polynomial]:
    """Each is ≤ 0 at all of `starts`, and of at most `degree`. The likeliest come first."""
    every = [field.dynamics for field in fields(system) if not field.ranges]
    if not every:
        return []
    found = list(_darboux(every, degree))
    for quantity in _conserved(every, degree):
        values = evaluate(quantity, starts)
        spread = max(float(np.ptp(np.quantile(values, [0.1, 0.9]))), 0.05)
        for beyond in spread * np.array(_BEYOND):
            found += [
                quantity - short(values.max() + beyond),
                short(values.min() - beyond) - quantity,
            ]
    # Curves that the flow may cross one way only: where a state turns, and the sets' own sides.
    found += [factor for rates in zip(*every, strict=True) for factor in _factors(rates)]
    found += [side for region in (*system.initial, *system.unsafe) for side in region]
    signed = (sign * unit(p) for p in found if 0 < p.total_degree() <= degree for sign in (1, -1))
    return list({str(p): p for p in signed if evaluate(p, starts).max() < 1e-6}.values())


def _darboux(every: list[Rates], degree: int) -> Iterator[Polynomial]:
    """Those that divide their own rate of change, so that no trajectory crosses their zeros.

    Each is a factor of the extactic polynomial: the determinant of the monomials' rates.
    """
    rates, size = every[0], len(every[0])
    growth = max(int(rate.total_degree()) for rate in rates) - 1
    for order in range(1, min(degree, 2) + 1):
        basis = _basis(size, order)
        most = sum(int(m.total_degree()) + k * growth for k, m in enumerate(basis, 1))
        if len(basis) > 5 or comb(size + max(most, 0), size) > _MOST_TERMS:
            return
        rows = [[_rate(m, rates) for m in basis]]
        while len(rows) < len(basis):
            rows.append([_rate(entry, rates) for entry in rows[-1]])
        for factor in _factors([_determinant(rows)]):
            if not any(_rate(factor, each) % factor for each in every):
                yield factor


def _conserved(every: list[Rates], degree: int) -> list[Polynomial]:
    """A basis of those whose rate of change is 0, at the lowest degree that has any."""
    size = len(every[0])
    for order in range(1, degree + 1):
        if len(basis := _basis(size, order)) > _MOST_COEFFICIENTS:
            break
        changes = [
            {
                (k, m): value
                for k, rates in enumerate(every)
                for m, value in terms(_rate(b, rates)).items()
            }
            for b in basis
        ]
        places = sorted({place for change in changes for place in change})
        entries = [change.get(place, fmpq(0)) for place in places for change in changes]
        kernel, count = fmpz_mat(
            fmpq_mat(len(places), len(basis), entries).numer_denom()[0]
        ).nullspace()
        if count:
            sums = ((kernel[i, k] * b for i, b in enumerate(basis)) for k in range(count))
            return [unit(total(parts, size)) for parts in sums]
    return []


def _basis(size: int, degree: int) -> list[Polynomial]:
    return [from_terms(size, {m: fmpq(1)}) for m in monomials(size, degree) if any(m)]


def _rate(polynomial: Polynomial, rates: Rates) -> Polynomial:
    return total((polynomial.derivative(i) * rate for i, rate in enumerate(rates)), len(rates))


def _factors(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
    return [factor for factor, _ in reduce(Polynomial.gcd, polynomials).factor()[1]]


def _determinant(rows: list[list[Polynomial]]) -> Polynomial:
    """Up to its sign, by Bareiss's elimination, whose divisions are exact."""
    last = ring(rows[0][0].context().nvars()).constant(1)
    while rows[1:]:
        if (top := next((row for row in rows if row[0]), None)) is None:
            return 0 * last
        rows = [
            [(top[0] * a - row[0] * b) / last for a, b in zip(row[1:], top[1:], strict=True)]
            for row in rows
            if row is not top
        ]
        last = top[0]
    return rows[0][0]
