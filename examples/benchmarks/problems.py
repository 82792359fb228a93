"""`prove` and `verify` on every shipped problem, beside a floating-point SOS program.

The peer is what one writes with the stock SumOfSquares package: one program of the degree that
freqguard found, with a constant multiplier, no scaling and no exact check. Its "feasible" is a
solver's opinion, not a proof. Times are of the processor, after each solver has been used once.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import picos
import sympy
from SumOfSquares import SOSProblem, poly_variable
from threadpoolctl import threadpool_limits

import freqguard
from freqguard.problem import claim_in_words, load_problem, problem_system
from freqguard.proof.algebra import terms
from freqguard.proof.conditions import fields

PROBLEMS = Path(__file__).resolve().parents[1] / "problems"
QUICK = ("drift", "prajna_jadbabaie")
TRUE_AREAS = {"van_der_pol_region": 13.72}


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def stock_program(system, degree):
    """Whether the solver calls the textbook program feasible."""
    states, program = list(sympy.symbols(f"x:{system.size}")), SOSProblem()
    degree += degree % 2
    barrier, names = poly_variable("b", states, degree), sympy.numbered_symbols("s")

    def symbolic(polynomial):
        entries = {powers: float(value) for powers, value in terms(polynomial).items()}
        return sympy.Poly.from_dict(entries, *states).as_expr()

    def require(target, region):
        highest = sympy.Poly(target, *states).total_degree()
        for side in (*region, *system.domain):
            half = max(highest - int(side.total_degree()) + 1, 0) // 2
            multiplier = poly_variable(f"{next(names)}m", states, 2 * half)
            program.add_sos_constraint(multiplier + 0 * states[0], states)
            target -= multiplier * symbolic(side)
        # The package insists on an even degree; a square of the next one up is free to vanish.
        top = sympy.Poly(target, *states).total_degree()
        target += next(names) * states[0] ** (top + 1) * (top % 2)
        program.add_sos_constraint(sympy.expand(target), states)

    require(-barrier, system.initial[0])
    require(barrier - 1e-3, system.unsafe[0])
    for field in fields(system):
        pairs = zip(states, field.dynamics, strict=True)
        require(-sum(barrier.diff(x) * symbolic(rate) for x, rate in pairs) - barrier, ())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver="qics")
    except picos.SolutionFailure:
        return False
    return True


def row(path, folder):
    answer, seconds = timed(freqguard.prove, path, folder)
    if not answer:
        return [path.stem, answer.verdict, "", f"{seconds:.1f}", "", "", ""]
    verification, checking = timed(freqguard.verify, folder)
    found = claim_in_words(load_problem(path), answer.claim) if verification else "FAILS TO VERIFY"
    peer = ["", ""]
    if answer.growth:
        area = answer.growth[-1].volume
        found += f"; area {area:.2f}, {area / TRUE_AREAS[path.stem]:.1%} of the true"
    else:
        feasible, taken = timed(stock_program, problem_system(load_problem(path)), answer.degree)
        peer = ["feasible" if feasible else "no answer", f"{seconds / taken:.2f}"]
    return [path.stem, found, str(answer.degree), f"{seconds:.1f}", f"{checking:.2f}", *peer]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two problems only")
    quick = parser.parse_args().quick
    paths = [path for path in sorted(PROBLEMS.glob("*.toml")) if not quick or path.stem in QUICK]
    print("| Problem | Answer | Degree | prove, s | verify, s | Stock program | prove ÷ stock |")
    print("|---|---|---|---|---|---|---|")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        for solver in ("clarabel", "qics"):
            freqguard.prove(PROBLEMS / "prajna_jadbabaie.toml", solver=solver)
        for path in paths:
            print("|", " | ".join(row(path, Path(scratch, path.stem))), "|", flush=True)


if __name__ == "__main__":
    main()
