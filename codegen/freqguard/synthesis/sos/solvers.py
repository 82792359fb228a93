"""The semidefinite solvers. Always named, so that merely installing one changes nothing."""

import signal
import warnings
from functools import cache
from importlib import import_module

import numpy as np
import picos
from scipy import sparse
from threadpoolctl import ThreadpoolController

from freqguard.errors import InputError
from freqguard.synthesis.sos.conic import Conic, StandardForm, packing

_MODULES = {
    "qics": ("qics", "freqguard.synthesis.sos.blockwise"),
    "clarabel": ("clarabel",),
    "scs": ("scs", "cvxpy"),
    "mosek": ("mosek",),
}
SOLVERS = tuple(_MODULES)
_SCS_INTERRUPTED = -5
_CLARABEL_POINTS = ("Solved", "AlmostSolved", "MaxIterations")
# The least trace of a semidefinite matrix whose first entry is 1; sparse, as real programs are.
_EASY = Conic(sparse.csr_array(np.eye(1, 16**2)), np.ones(1), np.eye(16).ravel(), 0, 0, (16,))


class _Failure(Exception):
    """Holds the error with which a solver stopped."""


def require_solver(solver: str) -> None:
    """Fail at once, and in one line, if `solver` cannot be used."""
    if solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; choose from {', '.join(SOLVERS)}")
    if solver == "mosek":
        _require_licence()
    try:
        for module in _MODULES[solver]:
            import_module(module)
    except Exception as error:  # a damaged installation can raise anything
        raise _broken(solver, error) from None


def _broken(solver: str, error: Exception) -> InputError:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return InputError(
        f"the solver {solver} cannot be loaded ({cause}). Reinstall it (pip install "
        f"--force-reinstall {solver}), or choose another with --solver"
    )


def _require_licence() -> None:
    instead = "the default solver, qics, needs no licence"
    try:
        import mosek
    except ImportError:
        raise InputError(f"MOSEK is not installed (pip install mosek); {instead}") from None
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        raise InputError(f"MOSEK has no valid licence on this machine; {instead}") from None


def solve_problem(problem: picos.Problem, solver: str, tolerance: float = 1e-8) -> bool:
    """Give the problem's variables their values. False if the solver found no point."""
    form = StandardForm(problem)
    conic = form.conic()
    point = None if conic is None else solve(conic, solver, tolerance)
    if point is not None:
        form.assign(point)
    return point is not None


def solve(conic: Conic, solver: str, tolerance: float) -> np.ndarray | None:
    """The solver's best point, or None if it has none. Only exact rounding says if it is good."""
    if solver != "mosek":  # whose licence is slow to check
        require_solver(solver)
    try:
        point = _attempt(conic, solver, tolerance)
    except Exception as error:
        # A hard program and a damaged solver fail alike. An easy program tells them apart.
        try:
            _attempt(_EASY, solver, tolerance)
        except Exception as again:
            raise _broken(solver, again.args[0] if isinstance(again, _Failure) else again) from None
        if not isinstance(error, _Failure):
            raise
        return None
    return point if point is not None and np.isfinite(point).all() else None


def _attempt(conic: Conic, solver: str, tolerance: float) -> np.ndarray | None:
    with warnings.catch_warnings(), np.errstate(all="ignore"), _threads().limit(limits=1):
        warnings.simplefilter("ignore")
        if solver == "qics":
            return _qics(conic, tolerance)
        if solver == "clarabel":
            return _clarabel(conic, tolerance)
        return (_scs if solver == "scs" else _mosek)(conic, tolerance)


@cache
def _threads() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than solving a small program."""
    return ThreadpoolController()


def _qics(conic: Conic, tolerance: float) -> np.ndarray | None:
    """QICS is given the dual: its work then grows with the equations, not the Gram entries."""
    import numba
    import qics

    from freqguard.synthesis.sos.blockwise import factor_blockwise

    transposed, free = sparse.csr_matrix(conic.matrix.T), conic.free
    cones = [qics.cones.NonNegOrthant(conic.nonnegative)] if conic.nonnegative else []
    cones += [qics.cones.PosSemidefinite(size) for size in conic.blocks]
    cost = conic.cost.reshape(-1, 1)
    model = qics.Model(
        c=-conic.right.reshape(-1, 1),
        A=transposed[:free] if free else None,
        b=cost[:free] if free else None,
        G=transposed[free:],
        h=cost[free:],
        cones=cones,
    )
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        solver = qics.Solver(model, verbose=0, tol_gap=1e-4, tol_feas=tolerance)
        factor_blockwise(solver)
        answer = solver.solve()
    except (np.linalg.LinAlgError, ValueError, TypeError) as error:  # as at a singular step
        raise _Failure(error) from None
    finally:
        numba.set_num_threads(threads)
    if "infeas" in answer["sol_status"]:
        return None
    return np.concatenate([answer["y_opt"].ravel(), answer["z_opt"].vec.ravel()])


def _clarabel(conic: Conic, tolerance: float) -> np.ndarray | None:
    """Called directly: it takes the small programs, which cvxpy would spend longer in stating."""
    import clarabel

    # Clarabel keeps a symmetric matrix as PICOS does.
    unpack = packing(conic.free + conic.nonnegative, conic.blocks).T
    count = unpack.shape[1]
    in_cones = -sparse.eye_array(count, format="csr")[conic.free :]
    cones = [clarabel.ZeroConeT(len(conic.right)), clarabel.NonnegativeConeT(conic.nonnegative)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_feas, settings.max_threads = False, tolerance, 1
    try:
        answer = clarabel.DefaultSolver(
            sparse.csc_matrix((count, count)),
            conic.cost @ unpack,
            sparse.csc_matrix(sparse.vstack([conic.matrix @ unpack, in_cones])),
            np.concatenate([conic.right, np.zeros(count - conic.free)]),
            cones + [clarabel.PSDTriangleConeT(size) for size in conic.blocks],
            settings,
        ).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how its Rust reports a failed LAPACK call
            raise
        raise _Failure(error) from None
    return unpack @ np.array(answer.x) if str(answer.status) in _CLARABEL_POINTS else None


def _mosek(conic: Conic, tolerance: float) -> np.ndarray | None:
    import mosek

    from freqguard.synthesis.sos import mosek_task

    try:
        with mosek.Task() as task:
            mosek_task.state(task, conic, tolerance)
            task.optimize()
            return mosek_task.point(task, conic)
    except mosek.Error as error:
        raise _Failure(error) from None


def _scs(conic: Conic, tolerance: float) -> np.ndarray | None:
    import cvxpy

    parts = [cvxpy.Variable(conic.free)] if conic.free else []
    parts += [cvxpy.Variable(conic.nonnegative, nonneg=True)] if conic.nonnegative else []
    parts += [cvxpy.vec(cvxpy.Variable((n, n), PSD=True), order="C") for n in conic.blocks]
    point = cvxpy.hstack(parts)
    problem = cvxpy.Problem(
        cvxpy.Minimize(conic.cost @ point), [conic.matrix @ point == conic.right]
    )
    chosen = {"eps_abs": 100 * tolerance, "eps_rel": 100 * tolerance, "max_iters": 20_000}
    try:
        data, chain, inverse = problem.get_problem_data("SCS", solver_opts=chosen)
        answer = chain.solve_via_data(problem, data, solver_opts=chosen)
        # SCS takes a Ctrl-C for itself, and cvxpy would report it as any other failure.
        if answer["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)
        problem.unpack_results(answer, chain, inverse)
    except cvxpy.SolverError as error:
        raise _Failure(error) from None
    return point.value
