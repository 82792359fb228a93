"""The coefficients of the type-4 turbine's power coefficient, fitted to its datasheet or table.

With x the tip-speed ratio over the best one, and β the degrees beyond the fine pitch:

    Cp/Cp* = exp(−c2·r² − c4·r⁴ − a·β)·(1 − (β/β0)²·x^m)        r = ln x + s·β

Pitch moves the best ratio down (s) and the peak with it (a), until at β0 nothing is left at the
best ratio. `cp_pitch` is [s, a, β0, m].
"""

from freqguard.case.rosco import CpCurve
from freqguard.errors import InputError

SLOWER_BY = (0.1, 0.2, 0.3)  # the shares of speed lost at which `cp_kept` is given

# Where a pitch-regulated rotor runs: from cut-out to well under rated wind, and not as a brake.
_RATIOS, _LEAST_SHARE = (0.35, 1.5), -0.1
_LEAST_PITCH_DEG, _LEAST_POINTS = 10, 12
_WORST_ERROR = 0.2  # of the best Cp, root mean square; the reference turbines have 0.09


def cp_shape(kept: tuple[float, ...]) -> tuple[float, float]:
    """c2 and c4 by least squares. Neither is negative, so Cp falls on both sides of its best."""
    import numpy as np

    terms, lost = np.log1p(-np.array(SLOWER_BY))[:, None] ** [2, 4], -np.log(kept)
    shape = np.linalg.lstsq(terms, lost)[0]
    if shape.min() < 0:
        only = terms[:, shape.argmax()]
        shape = (shape > 0) * (only @ lost) / (only @ only)
    return float(shape[0]), float(shape[1])


def pitch_shape(curve: CpCurve, kept: tuple[float, ...]) -> tuple[float, ...]:
    """`cp_pitch` by least squares on the torque coefficient, where more pitch gives less power."""
    import numpy as np
    from scipy.optimize import least_squares

    if max(curve.pitched, default=0) < _LEAST_PITCH_DEG:
        cause = f"pitch control needs Cp up to at least {_LEAST_PITCH_DEG}° beyond the fine pitch"
        raise InputError(f"{curve.path}: {cause}")
    table = np.array([curve.values, *curve.pitched.values()]) / curve.best_cp
    x, pitch = np.meshgrid(np.array(curve.ratios) / curve.best_ratio, list(curve.pitched))
    used = (x > _RATIOS[0]) & (x < _RATIOS[1]) & (table[1:] > _LEAST_SHARE)
    used &= np.diff(table, axis=0) < 0
    if used.sum() < _LEAST_POINTS:
        raise InputError(f"{curve.path}: has too few values of Cp that fall as the pitch rises")
    x, pitch, tabled, (c2, c4) = x[used], pitch[used], table[1:][used], cp_shape(kept)

    def error(shape: np.ndarray) -> np.ndarray:
        shift, fading, feathered, exponent = shape
        r = np.log(x) + shift * pitch
        left = 1 - (pitch / feathered) ** 2 * x**exponent
        return np.asarray(np.exp(-c2 * r**2 - c4 * r**4 - fading * pitch) * left - tabled)

    bounds = ((0, 0.005, 2, 0), (0.2, 0.2, 90, 4))
    shape = least_squares(lambda p: error(p) / x, (0.02, 0.02, 12, 2), bounds=bounds).x
    if (missed := np.sqrt(np.mean(error(shape) ** 2))) > _WORST_ERROR:
        raise InputError(
            f"{curve.path}: the model misses its pitched Cp by {missed:.0%} of the best"
        )
    return tuple(float(f"{value:.3g}") for value in shape)
