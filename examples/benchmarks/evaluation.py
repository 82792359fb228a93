"""Guard evaluation beside its peers, and beside this core's peak of fused multiply-adds.

Every peer gets the polynomials of the first guard, in the same coordinates, both expanded and in
Horner form. Only freqguard also checks the box and adds a rounding bound. All C is built with the
same flags, and each time is the best of many runs, taken in turns. Each case is then generated
again with polytopes, which are timed in the same turns, beside numpy on the same faces.
"""

import argparse
import ctypes
import math
import os
import subprocess
import sys
import tempfile
import time
from functools import cached_property, partial
from pathlib import Path

import casadi
import numba
import numpy as np
import symengine
import sympy
import sympy.codegen.rewriting
from threadpoolctl import threadpool_limits

from freqguard import generate
from freqguard.case import case_from_table
from freqguard.emit.bundle import read_bundle
from freqguard.emit.guards import operation_counts
from freqguard.emit.loading import load_generated
from freqguard.proof.algebra import ring, substitute, terms
from freqguard.proof.certificate import PolytopeProof
from freqguard.proof.conditions import pieces

GENERATED = Path(__file__).resolve().parents[2] / "generated"
FLAGS = ["-O3", "-march=native", "-ffp-contract=fast", "-fno-math-errno"]
POINTS = 4096

# Each call is in another file than its callee, as it would be in a user's program.
DRIVER = """
#include <stddef.h>
void each(double (*f)(const double *), const double *x, size_t n, size_t size, double *out)
{ for (size_t i = 0; i < n; ++i) out[i] = f(x + i * size); }

typedef int (*casadi)(const double **, double **, long long *, double *, int);
void each_casadi(casadi f, const double *x, size_t n, size_t size, double *out)
{
    static long long whole[4096]; static double work[65536];
    const double *in[64]; double *result[64];
    for (size_t i = 0; i < n; ++i) {
        in[0] = x + i * size; result[0] = out + i; f(in, result, whole, work, 0);
    }
}
"""
PEAK = """
#ifdef __AVX512F__
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif
typedef double vector __attribute__((vector_size(BYTES)));
long peak(const double *x, double *out)
{
    vector sums[12], a = x[0] - (vector){0}, b = x[1] - (vector){0};
    for (int j = 0; j < 12; ++j) sums[j] = a * (double)j;
    for (int i = 0; i < 50000; ++i)
        for (int j = 0; j < 12; ++j) sums[j] = sums[j] * a + b;
    for (int j = 1; j < 12; ++j) sums[0] += sums[j];
    __builtin_memcpy(out, sums, BYTES);
    return 50000L * 12 * BYTES / 8;
}
"""


def real(number):
    return int(number.p) / int(number.q)


def expanded(coefficients, z):
    total = 0
    for powers, value in coefficients.items():
        for base, power in zip(z, powers, strict=True):
            value = value * base**power if power else value
        total = total + value
    return total


def horner(coefficients, z):
    if not z:
        return coefficients[()]
    total = None
    for power in range(max(powers[0] for powers in coefficients), -1, -1):
        inner = {powers[1:]: value for powers, value in coefficients.items() if powers[0] == power}
        part = horner(inner, z[1:]) if inner else 0
        total = part if total is None else total * z[0] + part
    return total


def formulas(guard, x, form, named=lambda value: value):
    """Each piece of the guard, in whatever algebra the entries of x belong to."""
    for piece in (piece for proof in guard.proofs for piece in pieces(proof)):
        affine = piece.coordinates
        z = [
            named(sum((real(a) * v for a, v in zip(row, x, strict=True) if a), real(offset)))
            for row, offset in zip(affine.matrix, affine.offset, strict=True)
        ]
        yield form({powers: real(c) for powers, c in terms(piece.polynomial).items()}, z)


class Bench:
    def __init__(self, folder, scratch):
        self.folder, self.scratch, self.bundle = folder, scratch, read_bundle(folder)
        self.guard = self.bundle.certificate.guards[0]
        box = np.array([[real(end) for end in ends] for ends in self.guard.box])
        spread = np.random.default_rng(0).uniform(*box.T, size=(POINTS, len(box)))
        self.x, self.out = 0.02 * spread, np.empty(POINTS)
        self.driver = self.build("driver", DRIVER)

    def build(self, name, source, *more):
        path = Path(tempfile.mkdtemp(dir=self.scratch), f"{name}.c")
        path.write_text(source)
        library = path.with_suffix(".so")
        command = [os.environ.get("CC", "cc"), *FLAGS, *more, "-shared", "-fPIC", path]
        subprocess.run([*command, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))

    def in_c(self, function, *leading, sizes):
        arguments = (self.x.ctypes, *map(ctypes.c_size_t, sizes), self.out.ctypes)
        return lambda: (function(*leading, *arguments), self.out)[1]

    @cached_property
    def library(self):
        return self.build("guards", (self.folder / "guards.c").read_text(), f"-I{self.folder}")

    def batches(self, guard):
        """In C, and in numba."""
        in_c = self.library[f"{self.bundle.manifest.name}_{guard.name}_batch"]
        in_numba = getattr(load_generated(self.folder, "guards"), f"{guard.name}_batch")
        return self.in_c(in_c, sizes=[POINTS]), partial(in_numba, self.x)

    def numpy_faces(self, guard):
        """One matrix product, given the states in the layout that suits it best."""
        matrix = np.array([[*map(real, row)] for p in guard.proofs for row in p.faces.matrix])
        offsets = np.array([[real(offset)] for p in guard.proofs for offset in p.faces.offset])
        columns, values = np.ascontiguousarray(self.x.T), np.empty((len(matrix), POINTS))
        return lambda: np.add(np.matmul(matrix, columns, out=values), offsets, out=values).max(0)

    def ours(self):
        name, library = f"{self.bundle.manifest.name}_{self.guard.name}", self.library
        for label, run in zip(("C", "numba"), self.batches(self.guard), strict=True):
            yield "batch", f"freqguard {label}", run
        yield "one", "freqguard C", self.in_c(self.driver.each, library[name], sizes=self.x.shape)
        one = getattr(load_generated(self.folder, "guards"), self.guard.name)

        @numba.njit
        def each(x, out):
            for i in range(len(x)):
                out[i] = one(x[i])
            return out

        yield "one", "freqguard numba, from jitted code", lambda: each(self.x, self.out)
        yield "Python", "freqguard numba", self.from_python(one)

    def from_python(self, function):
        rows = list(self.x[:64])
        return lambda: [function(row) for row in rows]

    def sympy_peers(self, form):
        x, steps = sympy.symbols(f"x:{self.x.shape[1]}"), []

        def named(value):
            steps.append((sympy.Symbol(f"z{len(steps)}"), value))
            return steps[-1][0]

        values = list(formulas(self.guard, x, form, named))
        shared, values = sympy.cse(values, sympy.numbered_symbols("t"), order="none")
        steps += shared
        label = f"lambdify, {form.__name__}"
        many = sympy.lambdify(x, values, "numpy", cse=lambda v: (steps, v), docstring_limit=0)
        columns = np.ascontiguousarray(self.x.T)
        yield "batch", label, lambda: np.max(many(*columns), axis=0)
        yield "Python", label, self.from_python(lambda row: max(many(*row.tolist())))

        def code(value):
            return sympy.ccode(products(value), order="none")

        products = sympy.codegen.rewriting.create_expand_pow_optimization(16)
        lines = [f"const double {symbol} = x[{i}];" for i, symbol in enumerate(x)]
        lines += [f"const double {symbol} = {code(value)};" for symbol, value in steps]
        lines += [f"v = {code(value)}; most = v > most ? v : most;" for value in values]
        body = "\n".join(["double v, most = -1e308;", *lines, "return most;"])
        library = self.build(f"ccode_{form.__name__}", f"double f(const double *x) {{{body}}}")
        each = self.in_c(self.driver.each, library.f, sizes=self.x.shape)
        yield "one", f"sympy ccode, {form.__name__}", each

    def symengine_peers(self, form):
        x = symengine.symbols(f"x:{self.x.shape[1]}")
        value = symengine.Max(*formulas(self.guard, x, form))
        function = symengine.Lambdify(x, value, backend="llvm", cse=True, opt_level=3)
        label = f"symengine LLVM, {form.__name__}"
        yield "batch", label, lambda: function(self.x, out=self.out)
        yield "Python", label, self.from_python(function)

    def casadi_peers(self, form):
        x = casadi.SX.sym("x", self.x.shape[1])
        value, *others = formulas(self.guard, casadi.vertsplit(x), form)
        for other in others:
            value = casadi.fmax(value, other)
        function = casadi.Function("f", [x], [value], {"cse": True})
        generator = casadi.CodeGenerator("peer")
        generator.add(function)
        generator.add(function.map(POINTS).wrap_as_needed({}).factory("g", ["i0"], ["o0"]))
        library = self.build(f"casadi_{form.__name__}", generator.dump())
        label, each = f"CasADi C, {form.__name__}", self.driver.each_casadi
        yield "one", label, self.in_c(each, library.f, sizes=self.x.shape)
        yield "batch", label, self.in_c(each, library.g, sizes=(1, 0))

    def peak(self):
        """A run of nothing but fused multiply-adds, and how many it does."""
        function = self.build("peak", PEAK).peak
        function.restype = ctypes.c_long
        return lambda: function(self.x.ctypes, self.out.ctypes)


def best_times(runs, rounds):
    best = [float("inf")] * len(runs)
    for _ in range(rounds):
        for index, run in enumerate(runs):
            for _ in range(3):
                start = time.perf_counter()
                run()
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def polytope_runs(bench):
    """For each mode: its faces, and batches of the polynomial, of the polytope, and by numpy."""
    case, folder = bench.bundle.manifest.case, Path(tempfile.mkdtemp(dir=bench.scratch))
    if case is None:
        return {}
    generate(case_from_table(case, bench.folder.name), folder, guard="polytope")
    flat, runs = Bench(folder, bench.scratch), {}
    counts = operation_counts(flat.bundle)
    guards = zip(bench.bundle.certificate.guards, flat.bundle.certificate.guards, strict=True)
    for polynomial, polytope in guards:
        ours, peer = flat.batches(polytope), flat.numpy_faces(polytope)
        for run in ours:
            np.testing.assert_allclose(run(), peer(), rtol=1e-9, atol=1e-9)
        size = counts[polytope.name]["faces"], counts[polytope.name]["multiplications"]
        runs[polytope.name, *size] = (*bench.batches(polynomial), *ours, peer)
    return runs


def print_polytopes(modes, times, peer_ns, peak_ns):
    """`peer_ns` is the fastest peer's time on the first guard's polynomial."""
    print("\n| Polytope, batch | Faces | Code | ns a state | Our polynomial ÷ this ", end="")
    print("| Fastest peer ÷ this | numpy ÷ this | Share of peak |\n" + "|---" * 8 + "|")
    rows = np.reshape(times, (len(modes), -1)) / POINTS * 1e9
    for number, ((name, faces, products), row) in enumerate(zip(modes, rows, strict=True)):
        for label, polynomial_ns, ns in zip(("C", "numba"), row[:2], row[2:4], strict=True):
            peer = "" if number else f"{peer_ns / ns:.1f}"
            print(
                f"| {name} | {faces} | {label} | {ns:.1f} | {polynomial_ns / ns:.2f} | {peer} "
                f"| {row[4] / ns:.1f} | {products * peak_ns / ns:.0%} |"
            )


def compare(folder, scratch, quick):
    bench = Bench(folder, scratch)
    if isinstance(bench.guard.proofs[0], PolytopeProof):
        sys.exit(f"{folder}: give a folder of polynomial guards; the polytopes are made here")
    entries = list(bench.ours())
    for form in (horner,) if quick else (horner, expanded):
        for peers in (bench.sympy_peers, bench.symengine_peers, bench.casadi_peers):
            entries += peers(form)
    results = [np.array(run(), float).ravel() for _, _, run in entries]
    for (_, label, _), values in zip(entries, results, strict=True):
        wanted = results[0][: len(values)]
        np.testing.assert_allclose(values, wanted, rtol=1e-6, atol=1e-6, err_msg=label)
    peak, polytopes = bench.peak(), polytope_runs(bench)
    runs = [run for _, _, run in entries] + [run for mode in polytopes.values() for run in mode]
    *times, peak_s = best_times([*runs, peak], 5 if quick else 30)
    times, polytope_times = times[: len(entries)], times[len(entries) :]
    timed = [
        (work, label, seconds / len(values) * 1e9)
        for (work, label, _), values, seconds in zip(entries, results, times, strict=True)
    ]
    counts = operation_counts(bench.bundle)[bench.guard.name]
    peak_ns = peak_s / peak() * 1e9
    print(
        f"\n{folder.name}: {counts['terms']} terms; the core's peak is {1 / peak_ns:.1f} FMA/ns\n"
    )
    print(
        "| Work | Code | ns a state | Fastest peer ÷ this | Share of peak |\n|---|---|---|---|---|"
    )
    titles = {"batch": "Batch", "one": "One state", "Python": "One state, from Python"}
    fastest = {}
    for work, title in titles.items():
        rows = sorted((ns, label) for kind, label, ns in timed if kind == work)
        fastest[work] = min(ns for ns, label in rows if not label.startswith("freqguard"))
        for ns, label in rows:
            ours = work == "batch" and label.startswith("freqguard")
            share = f"{counts['multiplications'] * peak_ns / ns:.0%}" if ours else ""
            print(f"| {title} | {label} | {ns:,.1f} | {fastest[work] / ns:.2f} | {share} |")
    if polytopes:
        print_polytopes(polytopes, polytope_times, min(fastest["batch"], fastest["one"]), peak_ns)


def sharing(folder, scratch):
    """All guards at once: Horner on each, or the monomials once and then one matrix product."""
    bench = Bench(folder, scratch)
    guards, size = bench.bundle.certificate.guards, bench.x.shape[1]
    # Each guard has coordinates of its own, so shared monomials must be those of the states.
    parts = [piece for guard in guards for proof in guard.proofs for piece in pieces(proof)]
    moved = [terms(substitute(p.polynomial, p.coordinates(ring(size).gens()))) for p in parts]
    degree = max(sum(powers) for polynomial in moved for powers in polynomial)
    monomials = math.comb(size + degree, degree)
    shared = monomials + sum(map(len, moved))
    counts = operation_counts(bench.bundle).values()
    separate = sum(count["multiplications"] for count in counts)
    module, peak = load_generated(folder, "guards"), bench.peak()
    batches = [getattr(module, f"{guard.name}_batch") for guard in guards]
    own_s, peak_s = best_times([lambda: [batch(bench.x) for batch in batches], peak], 10)
    print(f"\n| All {len(guards)} guards of {folder.name} | Multiplications | ns a state |")
    print("|---|---|---|")
    print(f"| Horner on each, measured | {separate:,} | {own_s / POINTS * 1e9:.0f} |")
    floor_ns = shared * peak_s / peak() * 1e9
    print(f"| Shared monomials, if run at the core's peak | {shared:,} | {floor_ns:.0f} |")


def loading(folder, scratch):
    """Seconds from starting Python to the first values, without and then with the caches."""
    code = "import guards as g; x = [0] * len(g.STATES); g.B_d1(x); g.B_d1_batch([x])"
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # as after an ordinary `pip install`

    def seconds(cache):
        settings = environment | {"NUMBA_CACHE_DIR": str(scratch / cache)}
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=settings, check=True)
        return time.perf_counter() - start

    first = min(seconds(f"cache_{number}") for number in range(3))
    second = min(seconds("cache_0") for _ in range(3))
    print("\n| Loading guards.py and calling it | Seconds |\n|---|---|")
    print(f"| First time | {first:.2f} |\n| Second time | {second:.2f} |")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="float64 output folders")
    parser.add_argument("--quick", action="store_true", help="the small case, Horner forms only")
    options = parser.parse_args(arguments)
    names = ["four_bus_paper"] if options.quick else ["four_bus", "four_bus_paper"]
    folders = [path.resolve() for path in options.folders] or [GENERATED / name for name in names]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for folder in folders:
            compare(folder, Path(scratch), options.quick)
            sharing(folder, Path(scratch))
        if not options.quick:
            loading(folders[0], Path(scratch))


if __name__ == "__main__":
    main()
