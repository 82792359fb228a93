"""A case's mathematics, for sympy and python-control."""

import os

from freqguard.case import Case, load_case
from freqguard.design.ramps import with_command_lags
from freqguard.interrupts import interruptible
from freqguard.models.symbolic_model import SymbolicModel


@interruptible()
def symbolic(case: Case | str | os.PathLike[str]) -> SymbolicModel:
    """The equations that a case's guards are proved on, and those of each source behind them.

    Raises InputError if the case cannot be read, or a source has no operating point.
    """
    return SymbolicModel(with_command_lags(case if isinstance(case, Case) else load_case(case)))
