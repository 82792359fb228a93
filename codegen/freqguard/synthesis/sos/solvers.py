"""The semidefinite solvers. Always named, so that merely installing one changes nothing."""

import signal
import warnings

import numpy as np
import picos
from scipy import sparse
from threadpoolctl import threadpool_limits

from freqguard.errors import InputError
from freqguard.synthesis.sos.conic import Conic, StandardForm

SOLVERS = ("qics", "clarabel", "scs", "mosek")
_SCS_INTERRUPTED = -5


def require_solver(solver: str) -> None:
    """Fail at once, and in one line, if `solver` cannot be used."""
    if solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; choose from {', '.join(SOLVERS)}")
    if solver != "mosek":
        return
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
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        point = _qics(conic, tolerance) if solver == "qics" else _cvxpy(conic, solver, tolerance)
    return point if point is not None and np.isfinite(point).all() else None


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
        with threadpool_limits(1):
            solver = qics.Solver(model, verbose=0, tol_gap=1e-4, tol_feas=tolerance)
            factor_blockwise(solver)
            answer = solver.solve()
    except (np.linalg.LinAlgError, ValueError, TypeError):  # its ways of meeting a singular step
        return None
    finally:
        numba.set_num_threads(threads)
    if "infeas" in answer["sol_status"]:
        return None
    return np.concatenate([answer["y_opt"].ravel(), answer["z_opt"].vec.ravel()])


def _cvxpy(conic: Conic, solver: str, tolerance: float) -> np.ndarray | None:
    import cvxpy

    parts = [cvxpy.Variable(conic.free)] if conic.free else []
    parts += [cvxpy.Variable(conic.nonnegative, nonneg=True)] if conic.nonnegative else []
    parts += [cvxpy.vec(cvxpy.Variable((n, n), PSD=True), order="C") for n in conic.blocks]
    point = cvxpy.hstack(parts)
    problem = cvxpy.Problem(
        cvxpy.Minimize(conic.cost @ point), [conic.matrix @ point == conic.right]
    )
    options: dict[str, dict[str, object]] = {
        "clarabel": {"tol_feas": tolerance, "max_threads": 1},
        "scs": {"eps_abs": 100 * tolerance, "eps_rel": 100 * tolerance, "max_iters": 20_000},
        "mosek": {"mosek_params": {"MSK_IPAR_NUM_THREADS": 1}},
    }
    chosen = options[solver]
    try:
        with threadpool_limits(1):
            data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts=chosen)
            answer = chain.solve_via_data(problem, data, solver_opts=chosen)
        # SCS takes a Ctrl-C for itself, and cvxpy would report it as any other failure.
        if solver == "scs" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)
        problem.unpack_results(answer, chain, inverse)
    except cvxpy.SolverError:
        return None
    return point.value
