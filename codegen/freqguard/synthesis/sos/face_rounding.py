"""Exact witnesses from an answer on a face, where the first Gram matrix cannot absorb every error.

Monomials that the reduced basis no longer makes must cancel exactly among the other unknowns.
So those are moved, by an exact linear solve, before the usual projection.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg
from SumOfSquares import Basis

from freqguard.proof.algebra import Monomial, Polynomial, from_terms, terms
from freqguard.proof.certificate import Squares, Witness
from freqguard.proof.checker import residual
from freqguard.proof.conditions import Condition
from freqguard.synthesis.sos.program import Gram, Requirement
from freqguard.synthesis.sos.rounding import completed, on_grid
from freqguard.synthesis.sos.unknown import Unknown

_Step = Callable[[Witness, fmpq], Witness]
_Products = dict[Monomial, list[tuple[int, int]]]
_MAX_BITS = 8_000  # of a correction; the certificate's format limits the length of a number


def exact_on_face(
    unknown: Unknown | Polynomial,
    stated: Callable[[Polynomial], Sequence[Condition]],
    requirements: Mapping[str, Requirement],
) -> tuple[Polynomial, dict[str, Witness]] | None:
    """Round `unknown` if need be, and witness each condition. Residuals must be affine in it."""
    polynomial, monomials = (
        (unknown.solved(), unknown.basis()) if isinstance(unknown, Unknown) else (unknown, [])
    )
    conditions = stated(polynomial)
    witnesses = [_rounded(requirements[condition.name]) for condition in conditions]
    products = [_products(witness.squares[0]) for witness in witnesses]

    def uncovered(index: int, excess: Polynomial) -> dict[tuple[int, Monomial], fmpq]:
        return {(index, m): value for m, value in terms(excess).items() if m not in products[index]}

    def excesses(candidate: Sequence[Condition]) -> list[Polynomial]:
        return list(map(residual, candidate, witnesses))

    excess = excesses(conditions)
    wrong = {k: v for i, part in enumerate(excess) for k, v in uncovered(i, part).items()}
    if wrong:
        effects = []
        for monomial in monomials:
            pairs = enumerate(zip(excess, excesses(stated(polynomial + monomial)), strict=True))
            effects.append({k: v for i, (a, b) in pairs for k, v in uncovered(i, a - b).items()})
        steps: list[tuple[int, _Step]] = []
        for index, condition in enumerate(conditions):
            for effect, step in _steps(condition, witnesses[index], requirements[condition.name]):
                effects.append(uncovered(index, effect))
                steps.append((index, step))
        amounts = _exact_solution(effects, wrong)
        if amounts is None:
            return None
        for column, amount in amounts.items():
            if column < len(monomials):
                polynomial += amount * monomials[column]
            else:
                index, step = steps[column - len(monomials)]
                witnesses[index] = step(witnesses[index], amount)
        conditions = stated(polynomial)
    exact = {}
    for condition, witness, made in zip(conditions, witnesses, products, strict=True):
        if (done := completed(condition, witness, made)) is None:
            return None
        used = tuple(squares for squares in done.squares if squares.basis)
        exact[condition.name] = replace(done, squares=used)
    return polynomial, exact


def _rounded(requirement: Requirement) -> Witness:
    multipliers = tuple(
        part.solved() if isinstance(part, Unknown) else part for part in requirement.multipliers
    )
    squares = tuple(map(_squares_on_face, requirement.grams))
    return Witness(on_grid(requirement.floor), squares, multipliers)


def _squares_on_face(gram: Gram) -> Squares:
    values, whole = gram.values, gram.constraint.basis
    kept = np.flatnonzero(np.diag(values))
    basis = tuple(from_terms(whole.nvars, {whole.monoms[i]: fmpq(1)}) for i in kept)
    rows = values[np.ix_(kept, kept)]
    lower = tuple(tuple(map(on_grid, row[: i + 1])) for i, row in enumerate(rows))
    return Squares(gram.factors, basis, lower)


def _products(squares: Squares) -> _Products:
    monomials = [next(iter(terms(element))) for element in squares.basis]
    return dict(Basis(monomials).sos_sym_entries) if monomials else {}


def _steps(
    condition: Condition, witness: Witness, requirement: Requirement
) -> Iterator[tuple[Polynomial, _Step]]:
    """Each unknown of a witness outside its first Gram matrix: what it adds, and how to move it."""
    for index, squares in enumerate(witness.squares[1:], 1):
        weight = prod(condition.inequalities[factor] for factor in squares.factors)
        for pairs in _products(squares).values():
            i, j = max(pairs)
            effect = weight * squares.basis[i] * squares.basis[j] * (1 if i == j else 2)
            yield effect, _gram_step(index, i, j)
    for index, multiplier in enumerate(requirement.multipliers):
        for monomial in multiplier.basis() if isinstance(multiplier, Unknown) else ():
            yield monomial * condition.equalities[index], _multiplier_step(index, monomial)


def _gram_step(index: int, i: int, j: int) -> _Step:
    def step(witness: Witness, amount: fmpq) -> Witness:
        squares, gram = list(witness.squares), [list(row) for row in witness.squares[index].gram]
        gram[i][j] += amount
        squares[index] = replace(squares[index], gram=tuple(map(tuple, gram)))
        return replace(witness, squares=tuple(squares))

    return step


def _multiplier_step(index: int, monomial: Polynomial) -> _Step:
    def step(witness: Witness, amount: fmpq) -> Witness:
        multipliers = list(witness.multipliers)
        multipliers[index] += amount * monomial
        return replace(witness, multipliers=tuple(multipliers))

    return step


def _exact_solution(
    effects: Sequence[Mapping[tuple[int, Monomial], fmpq]],
    wanted: Mapping[tuple[int, Monomial], fmpq],
) -> dict[int, fmpq] | None:
    """Amounts of a few effects that add up to `wanted`. Pivoting keeps the amounts small."""
    keys = sorted({key for effect in (*effects, wanted) for key in effect})
    row = {key: index for index, key in enumerate(keys)}
    rough = np.zeros((len(keys), len(effects)))
    for column, effect in enumerate(effects):
        rough[[row[key] for key in effect], column] = [float(value) for value in effect.values()]
    chosen = linalg.qr(rough, mode="r", pivoting=True)[1][: len(keys)].tolist()
    columns = [*(effects[column] for column in chosen), wanted]
    echelon, rank = fmpq_mat([[each.get(key, 0) for each in columns] for key in keys]).rref()
    amounts = {}
    for line in echelon.tolist()[:rank]:
        lead = next(index for index, entry in enumerate(line) if entry)
        if lead == len(chosen) or line[-1].height_bits() > _MAX_BITS:
            return None
        amounts[chosen[lead]] = line[-1]
    return amounts
