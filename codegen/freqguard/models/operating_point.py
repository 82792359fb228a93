"""A source's equilibrium before the fault."""

from collections.abc import Callable

import numpy as np

from freqguard.models.dae import LARGEST, Instance
from freqguard.models.states import Array

_MAX_STEPS = 60
_MAX_HALVINGS = 30
_SINGULAR = 1e-10  # least singular value, once rows and columns are scaled

Function = Callable[[Array], Array]


class EquationsError(ArithmeticError):
    """The equations give no linear model. `row` is the equation at fault, if one is."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.row = row


def operating_point(instance: Instance) -> tuple[Array, Array]:
    """z = [x, y] where nothing moves with no command, and ∂[f; g]/∂[x, y, u] there."""
    dae, parameters, guess, _ = instance

    def error(z: Array) -> Array:
        return dae.residual(z, 0.0, parameters)

    def slopes(z: Array) -> Array:
        return dae.jacobian(z, 0.0, parameters)

    for function in (error, slopes):
        if _value(function, guess) is None:
            raise _undefined(instance, guess, "at the guesses")
    z, found = newton(error, lambda z: slopes(z)[:, :-1], guess)
    if (jacobian := _value(slopes, z)) is None:
        raise _undefined(instance, z, "at the operating point")
    _check_constraints(instance, z, jacobian)
    if not found:
        left = error(z)
        row = int(np.abs(left).argmax())
        raise EquationsError(
            f"no operating point was found: this stays at {left[row]:.3g}, where it must be 0 "
            "with no command; check it, or give nearer guesses",
            row,
        )
    return z, _without_rounding(jacobian, slopes, z)


def _without_rounding(jacobian: Array, slopes: Function, z: Array) -> Array:
    """A slope that z's last digits outweigh is 0, as it must be on every machine that verifies."""
    nudge = 1e-12 * np.maximum(np.abs(z), 1) * np.sqrt(np.arange(2, len(z) + 2))
    if (nearby := _value(slopes, z + nudge)) is None:
        return jacobian
    negligible = np.abs(jacobian) < 1e-9 * np.abs(jacobian).max(axis=1, keepdims=True)
    return np.where(negligible & (np.abs(jacobian) < np.abs(nearby - jacobian)), 0.0, jacobian)


def newton(error: Function, slope: Function, guess: Array) -> tuple[Array, bool]:
    """A root and True, or else the best point found and False."""
    # Full steps first: rows of unlike scale make a step that helps look like one that does not.
    z, found = _steps(error, slope, guess, cautious=False)
    return (z, True) if found else _steps(error, slope, guess, cautious=True)


def _steps(error: Function, slope: Function, z: Array, cautious: bool) -> tuple[Array, bool]:
    left = _value(error, z)
    for _ in range(_MAX_STEPS):
        if left is None or (matrix := _value(slope, z)) is None:
            break
        if not left.any():
            return z, True
        try:
            step = np.linalg.solve(matrix, left)
        except np.linalg.LinAlgError:
            step = np.linalg.lstsq(matrix, left)[0]
        tolerance = 1e-11 * np.maximum(np.abs(z), 1)
        if (np.abs(step) < tolerance).all():
            # A least-squares step also vanishes where the equations contradict one another.
            found = bool((np.abs(left) <= 10 * np.abs(matrix) @ tolerance).all())
            # A guess that is right to rounding stays as it is, so that 72 Hz is exactly that.
            return (z if (np.abs(step) < tolerance / 100).all() else z - step), found
        for _ in range(_MAX_HALVINGS):
            after = _value(error, z - step)
            if after is not None and (not cautious or np.abs(after).max() < np.abs(left).max()):
                z, left = z - step, after
                break
            step = step / 2
        else:
            break
    return z, False


def _value(function: Function, z: Array) -> Array | None:
    """None outside the function's domain, or where it is too large to work with."""
    try:
        value = function(z)
    except (ArithmeticError, ValueError):
        return None
    return value if (np.abs(value) < LARGEST).all() and (np.abs(z) < LARGEST).all() else None


def _undefined(instance: Instance, z: Array, where: str) -> EquationsError:
    cause = f"has no finite value or slope {where}: look for a division by 0, an overflow, or "
    return EquationsError(
        cause + "a root or logarithm of a number that is not positive",
        instance.dae.undefined_row(z, instance.parameters),
    )


def _check_constraints(instance: Instance, z: Array, jacobian: Array) -> None:
    """Kron reduction needs the constraints to fix the algebraic variables."""
    dae = instance.dae
    if not dae.g:
        return
    count = len(dae.f)
    scaled = jacobian[count:] * np.maximum(np.abs(np.append(z, 0.0)), 1)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True) + np.finfo(float).tiny
    left, sizes, right = np.linalg.svd(scaled[:, count:-1])
    if sizes[-1] < _SINGULAR:
        loose = dae.variables[count + int(np.abs(right[-1]).argmax())].name
        raise EquationsError(
            f"the constraints are singular: they do not fix {loose}, given the states and the "
            "command. This one repeats the others, or has no slope in any algebraic variable",
            count + int(np.abs(left[:, -1]).argmax()),
        )
