"""The guards' verdicts on a stream of states, kept as arrays so that millions of runs fit."""

from collections.abc import Sequence
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.results import Floats, ModeWindows, Trajectory, Window

Integers = NDArray[np.int64]
NEVER = np.iinfo(np.int64).max


class Runs(NamedTuple):
    """One entry for each trajectory. Samples count from the start of the whole stream."""

    first: Integers
    invalid: Integers
    first_unsafe: Integers  # NEVER if there is none
    margin: Floats
    least: Floats  # a column for each mode
    best: Floats


class Spans(NamedTuple):
    """One entry for each window of one mode, in order."""

    first: Integers
    last: Integers
    start_s: Floats
    end_s: Floats
    margin: Floats


class Piece(NamedTuple):
    runs: Runs
    spans: list[Spans]
    continues: bool  # its first samples belong to the trajectory before


def summarise(
    margins: Floats,
    invalid: NDArray[np.bool_],
    begins: NDArray[np.bool_],
    time: Floats | None,
    offset: int,
) -> Piece:
    """`margins` has a row for each mode, and `begins` marks each trajectory's first sample."""
    continues, begins = not begins[0], begins.copy()
    begins[0] = True
    firsts, ends = np.flatnonzero(begins), np.roll(begins, -1)
    top = margins.max(axis=0)
    unsafe_at = np.where(top >= 0, NEVER, offset + np.arange(len(top)))
    runs = Runs(
        offset + firsts,
        np.add.reduceat(invalid, firsts, dtype=np.int64),
        np.minimum.reduceat(unsafe_at, firsts),
        np.minimum.reduceat(top, firsts),
        np.minimum.reduceat(margins, firsts, axis=1).T,
        np.maximum.reduceat(margins, firsts, axis=1).T,
    )
    spans = []
    for margin in margins:
        safe = margin >= 0
        first = np.flatnonzero(safe & (begins | ~np.roll(safe, 1)))
        last = np.flatnonzero(safe & (ends | ~np.roll(safe, -1)))
        # The samples between two windows have margins below zero, so they cannot be the largest.
        largest = np.maximum.reduceat(margin, first) if len(first) else np.empty(0)
        untimed = np.full(len(first), np.nan)
        start_s, end_s = (untimed, untimed) if time is None else (time[first], time[last])
        spans.append(Spans(offset + first, offset + last, start_s, end_s, largest))
    return Piece(runs, spans, continues)


def _joined_runs(pieces: Sequence[Piece]) -> Runs:
    runs = Runs(*map(np.concatenate, zip(*(piece.runs for piece in pieces), strict=True)))
    new = np.ones(len(runs.first), bool)
    starts = np.cumsum([0, *(len(piece.runs.first) for piece in pieces[:-1])])
    new[starts] = [not piece.continues for piece in pieces]
    if new.all():
        return runs
    joins = (np.minimum, np.add, np.minimum, np.minimum, np.minimum, np.maximum)
    firsts = np.flatnonzero(new)
    return Runs(*(join.reduceat(part, firsts) for join, part in zip(joins, runs, strict=True)))


def _joined_spans(pieces: Sequence[Piece], mode: int) -> Spans:
    spans = Spans(*map(np.concatenate, zip(*(p.spans[mode] for p in pieces), strict=True)))
    cuts = [piece.runs.first[0] for piece in pieces if piece.continues]
    carried = np.isin(spans.first[1:], cuts) & (spans.first[1:] == spans.last[:-1] + 1)
    if not carried.any():
        return spans
    heads, tails = np.flatnonzero(np.r_[True, ~carried]), np.flatnonzero(np.r_[~carried, True])
    margin = np.maximum.reduceat(spans.margin, heads)
    return Spans(
        spans.first[heads], spans.last[tails], spans.start_s[heads], spans.end_s[tails], margin
    )


class Trajectories(Sequence[Trajectory]):
    """Each `Trajectory` is made when asked for. `safe` and `margin` give all of them as arrays."""

    def __init__(
        self,
        pieces: Sequence[Piece],
        samples: int,
        guards: Sequence[str],
        names: Sequence[str] | None,
    ) -> None:
        self._runs = _joined_runs(pieces)
        self._spans = [_joined_spans(pieces, mode) for mode in range(len(guards))]
        self._guards, self._names, self._samples = guards, names, samples

    @property
    def safe(self) -> NDArray[np.bool_]:
        return self._runs.first_unsafe == NEVER

    @property
    def margin(self) -> Floats:
        return self._runs.margin

    @property
    def invalid_samples(self) -> int:
        return int(self._runs.invalid.sum())

    def __len__(self) -> int:
        return len(self._runs.first)

    @overload
    def __getitem__(self, which: int) -> Trajectory: ...
    @overload
    def __getitem__(self, which: slice) -> list[Trajectory]: ...
    def __getitem__(self, which: int | slice) -> Trajectory | list[Trajectory]:
        if isinstance(which, slice):
            return [self[place] for place in range(len(self))[which]]
        runs, place = self._runs, range(len(self))[which]
        first = int(runs.first[place])
        end = int(runs.first[place + 1]) if place + 1 < len(self) else self._samples
        modes = tuple(
            ModeWindows(mode + 1, guard, _windows(self._spans[mode], first, end), least, best)
            for mode, (guard, least, best) in enumerate(
                zip(
                    self._guards, runs.least[place].tolist(), runs.best[place].tolist(), strict=True
                )
            )
        )
        safe = bool(runs.first_unsafe[place] == NEVER)
        return Trajectory(
            name=self._names[place] if self._names else str(place),
            samples=end - first,
            invalid=int(runs.invalid[place]),
            safe=safe,
            first_unsafe=None if safe else int(runs.first_unsafe[place]) - first,
            margin=float(runs.margin[place]),
            modes=modes,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self):,} trajectories, {int(self.safe.sum()):,} safe>"

    def tolist(self) -> list[Trajectory]:
        return list(self)


def _windows(spans: Spans, first: int, end: int) -> tuple[Window, ...]:
    own = slice(*spans.first.searchsorted((first, end)))
    return tuple(
        Window(start - first, last - first, _known(start_s), _known(end_s), margin)
        for start, last, start_s, end_s, margin in zip(
            *(part[own].tolist() for part in spans), strict=True
        )
    )


def _known(time_s: float) -> float | None:
    return None if np.isnan(time_s) else time_s


def worst_of(trajectories: Sequence[Trajectory], count: int) -> list[Trajectory]:
    """Those of least margin, found without making all the others."""
    if not isinstance(trajectories, Trajectories):
        return []
    return [trajectories[place] for place in np.argsort(trajectories.margin, kind="stable")[:count]]
