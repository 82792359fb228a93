"""Made-up bundles, and ways to run what they render to. Emission does not read witnesses."""

import ctypes
import itertools
import math
import random
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from flint import fmpq

from freqguard.design.results import Statement
from freqguard.emit.bundle import Bundle, Manifest, State
from freqguard.emit.guards import render_guards
from freqguard.proof.algebra import Affine, from_terms, rational, ring
from freqguard.proof.certificate import (
    Barrier,
    Certificate,
    Guard,
    PolytopeProof,
    Proof,
    Reduction,
    System,
)
from freqguard.proof.conditions import pieces

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Wdouble-promotion"]


def still(size, domain=()):
    return System(tuple(-v for v in ring(size).gens()), (), domain=domain)


def random_proof(generator, states, kept, degree):
    """A dented ball of radius 3 round the origin, in skewed coordinates."""

    def number(scale):
        return rational(generator.gauss(0, scale)) * fmpq(10, 11)

    def affine(rows, columns, scale):
        matrix = tuple(tuple(number(scale) for _ in range(columns)) for _ in range(rows))
        return Affine(matrix, tuple(number(scale / 4) for _ in range(rows)))

    picks = itertools.combinations_with_replacement(range(kept + 1), degree)
    monomials = [tuple(map(pick.count, range(kept))) for pick in picks]
    dents = from_terms(kept, {powers: number(0.1 / 3 ** sum(powers)) for powers in monomials})
    ball = (sum(v * v for v in ring(kept).gens()) / 9) ** (degree // 2) - 1
    barrier = Barrier(affine(kept, kept, 1), ball + dents, {})
    if kept == states:
        return Proof(still(states), barrier)
    gap = affine(states, states + kept, 0.03)
    return Proof(still(states), barrier, Reduction(affine(kept, states, 1), still(kept), gap, {}))


def polytope_of(matrix, offset):
    faces = Affine(tuple(tuple(map(fmpq, row)) for row in matrix), tuple(map(fmpq, offset)))
    return PolytopeProof(still(len(matrix[0])), faces, (), ())


def random_polytope(generator, states, faces):
    """Faces about 3 from the origin, with numbers that no float holds."""
    normals = [[generator.gauss(0, 1) for _ in range(states)] for _ in range(faces)]
    matrix = [[rational(v / math.hypot(*row)) * fmpq(10, 33) for v in row] for row in normals]
    return polytope_of(matrix, [-fmpq(generator.randint(990, 1010), 999) for _ in matrix])


def polytope_bundle(states, faces, seed=0, **options):
    """`faces` gives, for each guard, the number of faces in each of its models."""
    generator = random.Random(seed)
    guards = [[random_polytope(generator, states, n) for n in counts] for counts in faces]
    return bundle_of(guards, **options)


def bundle_of(guards, precision="float64", name="plant", reach=10):
    """`guards` lists the proofs of each guard."""
    size = guards[0][0].system.size
    box = ((-fmpq(reach), fmpq(reach) * fmpq(11, 10)),) * size
    named = tuple(Guard(f"B_d{n}", tuple(proofs), box) for n, proofs in enumerate(guards, 1))
    proved = Statement("a made-up model", {g.name: "all is well" for g in named}, ("little",), ())
    states = tuple(State(f"x{i}", "Hz") for i in range(size))
    return Bundle(Manifest(name, states, precision, proved), Certificate(named))


def random_bundle(states, shapes, seed=0, **options):
    """`shapes` gives each guard's kept states, degree and number of bands."""
    generator = random.Random(seed)
    guards = [
        [random_proof(generator, states, kept, degree) for _ in range(bands)]
        for kept, degree, bands in shapes
    ]
    return bundle_of(guards, **options)


def one_piece(polynomial, coordinates=None, domain=(), **options):
    size = polynomial.context().nvars()
    claim = "until_exit" if domain else "global"
    barrier = Barrier(coordinates or Affine.identity(size), polynomial, {}, claim)
    return bundle_of([[Proof(still(size, domain), barrier)]], **options)


@pytest.fixture(scope="session")
def made_up():
    return SimpleNamespace(
        random=random_bundle,
        one_piece=one_piece,
        polytopes=polytope_bundle,
        polytope=polytope_of,
        bundle=bundle_of,
    )


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    def write(bundle, folder=None):
        folder = folder or tmp_path_factory.mktemp("guards")
        for name, text in render_guards(bundle).items():
            (folder / name).write_text(text, encoding="utf-8")
        return folder

    return write


@pytest.fixture(scope="session")
def exact():
    """Proofs to a function of the state, straight from the certificate."""

    def function(proofs):
        parts = [piece for proof in proofs for piece in pieces(proof)]

        def value(state):
            point = [ring(1).constant(rational(entry)) for entry in state]
            return max(
                piece.polynomial(*(z(fmpq(0)) for z in piece.coordinates(point))) for piece in parts
            )

        return value

    return function


@pytest.fixture(scope="session")
def compile_c():
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")

    def run(*words, compiler=("cc", "-std=c99"), check=True):
        command = [*compiler, *STRICT, "-Werror", *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True)
        assert not check or done.returncode == 0, done.stderr[:3000]
        return done

    return run


class Library:
    def __init__(self, path, manifest):
        self.c, self.name, self.real = ctypes.CDLL(str(path)), manifest.name, manifest.precision

    def each(self, function, states, *leading):
        call = self.c[f"{self.name}_{function}"]
        call.restype = np.ctypeslib.as_ctypes_type(self.real)
        return np.array([call(*leading, row.ctypes) for row in np.array(states, self.real)])

    def batch(self, guard, states):
        states = np.array(states, self.real, order="C")
        out = np.full(len(states) + 1, -7, self.real)
        self.c[f"{self.name}_{guard}_batch"](
            states.ctypes, ctypes.c_size_t(len(states)), out.ctypes
        )
        assert out[-1] == -7
        return out[:-1]


@pytest.fixture(scope="session")
def library(written, compile_c):
    def build(bundle, *flags, **options):
        folder = written(bundle)
        path = folder / "guards.so"
        sources = (folder / "guards.c", folder / "selftest.c")
        compile_c(
            *flags, "-DFREQGUARD_NO_MAIN", "-shared", "-fPIC", *sources, "-o", path, **options
        )
        return Library(path, bundle.manifest)

    return build
