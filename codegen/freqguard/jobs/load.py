"""An output folder in Python: its exact guards for sympy, and its compiled code."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import sympy
from flint import fmpq

from freqguard.arguments import within
from freqguard.emit.bundle import Bundle
from freqguard.emit.loading import load_generated
from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.jobs.verify import verified
from freqguard.proof.algebra import terms
from freqguard.proof.certificate import Guard
from freqguard.proof.conditions import Piece, pieces

if TYPE_CHECKING:
    import plotly.graph_objects

StateName: TypeAlias = str | sympy.Symbol


class Max(sympy.Max):
    """sympy's own tries to order its arguments at each substitution, which takes minutes here."""

    def __new__(cls, *parts: sympy.Expr, **_: object) -> sympy.Expr:
        if not parts[1:] or all(sympy.S(part).is_number for part in parts):
            return sympy.Max(*parts)
        return super().__new__(cls, *parts, evaluate=False)


@dataclass(frozen=True)
class Output:
    """A state is proved safe where it lies in a guard's `box`, and its `barrier` is ≤ 0."""

    name: str
    folder: Path
    states: tuple[sympy.Symbol, ...]  # in the guards' argument order
    guards: ModuleType = field(repr=False)  # the folder's guards.py
    supervisor: ModuleType | None = field(repr=False)  # its supervisor.py; a problem has none
    derived: bool  # the code was derived again from the proofs, as `verify` reports it
    code_check: str = field(repr=False)
    _bundle: Bundle = field(repr=False)

    @property
    def guard_names(self) -> tuple[str, ...]:
        return tuple(guard.name for guard in self._bundle.certificate.guards)

    def barrier(self, guard: str) -> sympy.Expr:
        """The guard with rational coefficients, and without the compiled code's rounding bound.

        With several pieces (bands, corners, a remainder, a domain or faces), it is their Max.
        """
        parts = [part for proof in self._guard(guard).proofs for part in pieces(proof)]
        return Max(*(_expression(part, self.states) for part in parts))

    def box(self, guard: str) -> tuple[tuple[sympy.Rational, sympy.Rational], ...]:
        """Each state's lowest and highest value. Outside them the guard promises nothing."""
        return tuple((_number(low), _number(high)) for low, high in self._guard(guard).box)

    @interruptible()
    def plot(
        self,
        guard: str,
        x: StateName | None = None,
        y: StateName | None = None,
        *,
        through: Mapping[StateName, float] | None = None,
        band: int = 0,
    ) -> "plotly.graph_objects.Figure":
        """The guard's region of safety in the states `x` and `y`, over the exact region, with the
        design event's trajectory. For a problem, simulation stands in for the exact region.

        The other states are held where the guard last allows a switch, or at the values that
        `through` gives. `band` counts the proved models as `guards.guard` does, the weakest first.
        """
        from freqguard.reporting.plotting import plotly_figure
        from freqguard.reporting.region import region_of

        if band not in range(count := len(self._guard(guard).proofs)):
            raise InputError(f"band: must be from 0 to {count - 1}, not {band!r}")
        if x is None and y is not None:
            raise InputError("y: give x too")
        axes = tuple(self._index(state) for state in (x, y) if state is not None)
        if len(set(axes)) < len(axes):
            raise InputError(f"x and y are both {x}; give two different states")
        held = {
            self._index(state): within(f"through: {state}", value, -1e100, 1e100)
            for state, value in (through or {}).items()
        }
        mode = self.guard_names.index(guard) + 1
        return plotly_figure(region_of(self.folder, self._bundle, mode, int(band), axes, held))

    def _index(self, state: StateName) -> int:
        names = [symbol.name for symbol in self.states]
        if str(state) not in names:
            raise InputError(f"{self.folder}: has no state {state!r}; it has {', '.join(names)}")
        return names.index(str(state))

    def _guard(self, name: str) -> Guard:
        if name not in self.guard_names:
            known = ", ".join(self.guard_names)
            raise InputError(f"{self.folder}: has no guard {name!r}; it has {known}")
        return self._bundle.certificate.guards[self.guard_names.index(name)]


@interruptible()
def load(folder: str | PathLike[str], *, strict: bool = False) -> Output:
    """Verify a folder written by `generate` or `prove`, then import its Python.

    Any number of folders can be loaded side by side. Raises NoProofError, and runs none of its
    code, if the folder does not pass `verify`. Code that matches only its hashes gets a warning
    before it runs; with `strict`, it is refused.
    """
    folder = Path(folder)
    bundle, check = verified(folder, "loaded", strict)
    if not check.derived:
        warnings.warn(f"{folder}: {check.code_check}", stacklevel=3)  # past `interruptible`
    manifest = bundle.manifest
    return Output(
        manifest.name,
        folder,
        tuple(sympy.Symbol(state.name) for state in manifest.states),
        load_generated(folder, "guards"),
        None if manifest.case is None else load_generated(folder, "supervisor"),
        check.derived,
        check.code_check,
        bundle,
    )


def _expression(piece: Piece, states: tuple[sympy.Symbol, ...]) -> sympy.Expr:
    """Left in the proof's own coordinates: expanded, it is far longer and rounds far worse."""
    coordinates = [
        sympy.Add(_number(offset), *(_number(w) * x for w, x in zip(row, states, strict=True)))
        for row, offset in zip(piece.coordinates.matrix, piece.coordinates.offset, strict=True)
    ]
    products = (
        sympy.Mul(_number(value), *map(sympy.Pow, coordinates, powers))
        for powers, value in terms(piece.polynomial).items()
    )
    return sympy.Add(*products)


def _number(value: fmpq) -> sympy.Rational:
    return sympy.Rational(int(value.p), int(value.q))
