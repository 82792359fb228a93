"""The emitted value against exact arithmetic: never below it, and not far above."""

import platform
import sys

import numpy as np
import pytest
from flint import fmpq

from freqguard.emit import plan
from freqguard.emit.loading import load_generated
from freqguard.emit.rounding import Bound
from freqguard.proof.algebra import Affine, rational, ring

PRECISIONS = ["float64", "float32"]
ON_X86 = platform.machine() == "x86_64"
needs_x86 = pytest.mark.skipif(not ON_X86, reason="sets x86 flags")
BUILDS = [
    "-O0",
    "-O2 -ffp-contract=off",
    "-O2 -ffp-contract=fast -march=native -DFREQGUARD_NO_VECTORS",
    "-O3 -march=native",
    pytest.param("-O1 -mfpmath=387 -DFREQGUARD_NO_VECTORS", marks=needs_x86),
]


def on_boundary(value, size, precision, count, centre=0.0, reach=10.0):
    """Pairs of states as near as the precision allows, one safe and one not."""
    generator, states = np.random.default_rng(1), []
    while len(states) < count:
        near = np.full(size, centre, precision)
        far = (centre + generator.uniform(-reach, reach, size)).astype(precision)
        assert value(near) <= 0
        if value(far) > 0:
            for _ in range(np.finfo(precision).nmant + 6):
                half = (near + far) / 2
                near, far = (half, far) if value(half) <= 0 else (near, half)
            states += [near, far]
    return np.array(states)


def excess(values, wanted):
    return np.array([float(rational(v) - w) for v, w in zip(values, wanted, strict=True)])


@pytest.fixture(scope="module", params=PRECISIONS)
def boundary(request, made_up, exact):
    bundle = made_up.random(5, [(4, 6, 1)], precision=request.param)
    value = exact(bundle.certificate.guards[0].proofs)
    states = on_boundary(value, 5, request.param, 120)
    return bundle, states, [value(state) for state in states]


def assert_sound_and_tight(values, wanted, precision):
    above = excess(values, wanted)
    assert above.min() > 0
    assert above.max() < 30_000 * np.finfo(precision).eps


@pytest.mark.parametrize("flags", BUILDS)
def test_c_on_the_boundary(boundary, library, flags):
    bundle, states, wanted = boundary
    built = library(bundle, *flags.split())
    for values in (built.each("B_d1", states), built.batch("B_d1", states)):
        assert_sound_and_tight(values, wanted, bundle.manifest.precision)
    assert built.c.plant_selftest() == 0


def test_clang_on_the_boundary(boundary, library):
    pytest.importorskip("ziglang")
    bundle, states, wanted = boundary
    clang = (sys.executable, "-m", "ziglang", "cc", "-std=c99")
    built = library(bundle, "-O2", "-march=native", compiler=clang)
    for values in (built.each("B_d1", states), built.batch("B_d1", states)):
        assert_sound_and_tight(values, wanted, bundle.manifest.precision)


def test_numba_on_the_boundary_in_float64_whatever_the_c_uses(boundary, written):
    bundle, states, wanted = boundary
    guards = load_generated(written(bundle), "guards")
    for values in ([guards.B_d1(state) for state in states], guards.B_d1_batch(states)):
        assert_sound_and_tight(values, wanted, "float64")


def test_without_the_bound_an_unsafe_state_reads_safe(boundary, library, monkeypatch):
    def nothing(*arguments, real=plan.rounding_bound):
        bound = real(*arguments)
        return Bound(*((0.0,) * len(part) for part in (bound.drift, bound.value, bound.slope)))

    monkeypatch.setattr(plan, "rounding_bound", nothing)
    bundle, states, wanted = boundary
    built = library(bundle, "-O0")
    values = built.each("B_d1", states)
    assert any(value <= 0 < truth for value, truth in zip(values, wanted, strict=True))
    assert built.c.plant_selftest() == 1


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("trouble", ["coordinates", "terms"])
def test_heavy_cancellation(made_up, library, exact, precision, trouble):
    """Each kind of error in turn is made to dwarf the other."""
    u, v = ring(2).gens()
    if trouble == "coordinates":
        big = fmpq(10_000, 7)
        skew = Affine(((big, fmpq(1, 3)), (-big, big + 1)), (-5 * big - fmpq(5, 3), fmpq(-5)))
        bundle = made_up.one_piece(u**4 + v**2 - 1, skew, precision=precision)
    else:
        far = ((u - 5) ** 8 + (v - 5) ** 6) / 3 - 1
        bundle = made_up.one_piece(far, precision=precision)
    value = exact(bundle.certificate.guards[0].proofs)
    states = on_boundary(value, 2, precision, 200, centre=5.0, reach=4.0)
    built = library(bundle, "-O1")
    for values in (built.each("B_d1", states), built.batch("B_d1", states)):
        assert excess(values, map(value, states)).min() > 0


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("lost", ["state", "product"])
@needs_x86
def test_flushing_to_zero(made_up, library, exact, precision, lost, tmp_path):
    limits, (u, v), zero = np.finfo(precision), ring(2).gens(), fmpq(0)
    tiny = rational(limits.tiny)
    if lost == "state":
        magnify = Affine(((1 / tiny / 64, zero), (zero, fmpq(1))), (zero, zero))
        bundle = made_up.one_piece(u, magnify, precision=precision)
        states = np.array([[limits.tiny / 2, 0]], precision)
    else:
        bundle = made_up.one_piece(4 * tiny * u**5 * v, precision=precision)
        states = np.array([[10, 0.2]], precision)
    wanted = exact(bundle.certificate.guards[0].proofs)(states[0])
    (tmp_path / "mode.c").write_text("void mode(unsigned m) { __builtin_ia32_ldmxcsr(m); }\n")
    built = library(bundle, "-O1", tmp_path / "mode.c")
    (gradual,) = built.batch("B_d1", states)
    built.c.mode(0x9FC0)  # subnormal results and operands both become zero
    try:
        (flushed,) = built.batch("B_d1", states)
    finally:
        built.c.mode(0x1F80)
    assert 0 < wanted <= rational(flushed) <= rational(gradual)
    assert flushed < gradual or lost == "product"  # so the mode did take effect


@pytest.mark.parametrize("precision", PRECISIONS)
def test_overflow_inside_the_box_reads_not_safe(made_up, library, written, precision):
    (u,) = ring(1).gens()
    top = np.finfo(precision).max
    bundle = made_up.one_piece(-(u**2) * 2**60 - 1, precision=precision, reach=10**400)
    # The first overflows to minus infinity while its rounding bound stays finite.
    states = [[np.sqrt(top) / 2**28], [top], [-top], [np.inf], [1]]
    built = library(bundle, "-O2")
    found = [built.each("B_d1", states), built.batch("B_d1", states)]
    assert built.c.plant_selftest() == 0
    if precision == "float64":
        guards = load_generated(written(bundle), "guards")
        found += [guards.B_d1_batch(states), [guards.B_d1(state) for state in states]]
    for values in found:
        assert list(values[:-1]) == [1, 1, 1, 1]
        assert values[-1] < 0


def test_a_domain_in_states_of_unlike_size_stays_tight(made_up, library, exact):
    u, v = ring(2).gens()
    domain = (1 - (u / 1000) ** 4 - (v / 1000) ** 4,)
    bundle = made_up.one_piece(u * 0 - 1, domain=domain, precision="float32", reach=2000)
    value = exact(bundle.certificate.guards[0].proofs)
    states = on_boundary(value, 2, "float32", 40, reach=2000)
    values = library(bundle, "-O0").each("B_d1", states)
    assert_sound_and_tight(values, list(map(value, states)), "float32")
