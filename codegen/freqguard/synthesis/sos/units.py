"""A condition with its numbers brought near 1, and the way back for its witness.

The certificate keeps the user's own time, disturbances and set polynomials. The solver sees none
of their units.
"""

from dataclasses import dataclass, replace
from math import prod

from flint import fmpq

from freqguard.proof.algebra import Affine, Polynomial, from_terms, ring, substitute, terms
from freqguard.proof.certificate import Squares, System, Witness
from freqguard.proof.conditions import Condition


@dataclass(frozen=True)
class Units:
    """For one condition: what each of its polynomials is divided by, and its new variables."""

    target: fmpq
    inequalities: tuple[fmpq, ...]
    equalities: tuple[fmpq, ...]
    old: tuple[Polynomial, ...]  # the old variables in terms of the new; empty if they are the same
    new: tuple[Polynomial, ...]

    @classmethod
    def of(cls, condition: Condition, system: System, pace: fmpq) -> "Units":
        """`condition` is stated for the barrier 0, so that no unit depends on the barrier."""
        old, new = _variables(system) if is_flow(condition.name) else ((), ())

        def size(polynomial: Polynomial) -> fmpq:
            return max(map(abs, _moved(polynomial, old).coeffs()), default=fmpq(1))

        return cls(
            pace if is_flow(condition.name) else size(condition.target),
            tuple(map(size, condition.inequalities)),
            tuple(map(size, condition.equalities)),
            old,
            new,
        )

    @classmethod
    def aligned(cls, condition: Condition) -> "Units":
        """In variables along and across a tilted plane or parabola, if the condition has one.

        Gram matrices must vanish along it, and facial reduction sees that only along an axis.
        """
        size, sides = (
            condition.target.context().nvars(),
            (condition.inequalities, condition.equalities),
        )
        tilted = [side for side in condition.equalities if side.total_degree() == 1]
        tilted += [side for side in condition.inequalities if side.total_degree() == 2]
        axes, variables = _axes(tilted[0]) if tilted else Affine.identity(size), ring(size).gens()
        ones = ((fmpq(1),) * len(each) for each in sides)
        return cls(fmpq(1), next(ones), next(ones), axes.inverse()(variables), axes(variables))

    def applied(self, condition: Condition) -> Condition:
        def scaled(sides: tuple[Polynomial, ...], by: tuple[fmpq, ...]) -> tuple[Polynomial, ...]:
            return tuple(_moved(side, self.old) / k for side, k in zip(sides, by, strict=True))

        return replace(
            condition,
            target=_moved(condition.target, self.old) / self.target,
            inequalities=scaled(condition.inequalities, self.inequalities),
            equalities=scaled(condition.equalities, self.equalities),
        )

    def restored(self, witness: Witness) -> Witness:
        pairs = zip(witness.multipliers, self.equalities, strict=True)
        return Witness(
            witness.floor * self.target,
            tuple(map(self._restored_squares, witness.squares)),
            tuple(_moved(multiplier, self.new) * self.target / k for multiplier, k in pairs),
        )

    def _restored_squares(self, squares: Squares) -> Squares:
        factor = self.target / prod(self.inequalities[index] for index in squares.factors)
        return Squares(
            squares.factors,
            tuple(_moved(element, self.new) for element in squares.basis),
            tuple(tuple(entry * factor for entry in row) for row in squares.gram),
        )


def is_flow(name: str) -> bool:
    return name.startswith("flow")


def _axes(side: Polynomial) -> Affine:
    """Coordinates in which a linear or quadratic leading form has no cross terms."""
    size, degree = side.context().nvars(), side.total_degree()
    form = from_terms(size, {m: value for m, value in terms(side).items() if sum(m) == degree})
    form, same = form**2 if degree == 1 else form, Affine.identity(size)
    rows, origin = list(same.matrix), [fmpq(0)] * size
    for _ in range(size):  # complete the largest square, and go on with what is left
        bends = [form.derivative(i).derivative(i)(*origin) for i in range(size)]
        index = max(range(size), key=lambda i: abs(bends[i]))
        if bends[index]:
            axis = form.derivative(index) / bends[index]
            rows[index] = tuple(axis.derivative(i)(*origin) for i in range(size))
            form -= bends[index] / 2 * axis**2
    return Affine(tuple(rows), same.offset)


def _moved(polynomial: Polynomial, variables: tuple[Polynomial, ...]) -> Polynomial:
    return substitute(polynomial, variables) if variables else polynomial


def _variables(system: System) -> tuple[tuple[Polynomial, ...], tuple[Polynomial, ...]]:
    """Each disturbance that the flow conditions keep as a variable is given the range ±1."""
    size = system.size
    kept = [
        ends
        for index, ends in enumerate(system.disturbances, size)
        if any(rate.degrees()[index] > 1 for rate in system.dynamics)
    ]
    if not kept:
        return (), ()
    variables = ring(size + len(kept)).gens()
    old, new = list(variables[:size]), list(variables[:size])
    for variable, (low, high) in zip(variables[size:], kept, strict=True):
        middle, half = (low + high) / 2, (high - low) / 2 or abs(low) / 1024 or fmpq(1)
        old.append(middle + half * variable)
        new.append((variable - middle) / half)
    return tuple(old), tuple(new)
