"""certificate.json. A rational is the text "p/q"; a polynomial maps exponents to rationals."""

import re
from pathlib import Path

from flint import fmpq

from freqguard.files import records
from freqguard.proof.algebra import Polynomial, from_terms, ring, terms
from freqguard.proof.certificate import Certificate, Multipliers

FORMAT = 1
MAX_DEGREE = 40
MAX_VARIABLES = 128
_RATIONAL = re.compile(r"-?[0-9]{1,4000}(/[1-9][0-9]{0,3999})?")
_MULTIPLIER = re.compile(r"([0-9]{1,9}):(-?[0-9]{1,30})")


def certificate_text(certificate: Certificate) -> str:
    return records.dump(certificate, FORMAT, _LEAVES)


def read_certificate(path: Path) -> Certificate:
    return records.load(path, Certificate, FORMAT, _LEAVES)


def _read_rational(text: object) -> fmpq:
    if not isinstance(text, str) or not _RATIONAL.fullmatch(text):
        raise ValueError('expected a rational such as "-3/4"')
    return fmpq(text)


def _write_polynomial(polynomial: Polynomial) -> dict[str, str]:
    # Zero keeps one term, so that the number of variables is never lost.
    entries = terms(polynomial) or {(0,) * polynomial.context().nvars(): fmpq(0)}
    return {" ".join(map(str, powers)): str(value) for powers, value in entries.items()}


def _read_polynomial(entries: object) -> Polynomial:
    if not isinstance(entries, dict) or not entries:
        raise ValueError('expected a polynomial such as {"2 0": "1/2"}')
    monomials = [tuple(map(int, powers.split())) for powers in entries]
    size = len(monomials[0])
    if not 0 < size <= MAX_VARIABLES or len(set(monomials)) < len(monomials):
        raise ValueError(f"expected distinct terms in 1 to {MAX_VARIABLES} variables")
    if any(len(m) != size or min(m) < 0 or sum(m) > MAX_DEGREE for m in monomials):
        raise ValueError(f"expected terms in {size} variables, of degree 0 to {MAX_DEGREE}")
    values = zip(monomials, map(_read_rational, entries.values()), strict=True)
    nonzero = {monomial: value for monomial, value in values if value}
    return from_terms(size, nonzero) if nonzero else ring(size).constant(0)


def _write_multipliers(multipliers: Multipliers) -> str:
    return " ".join(f"{face}:{weight}" for face, weight in multipliers.weights)


def _read_multipliers(text: object) -> Multipliers:
    if not isinstance(text, str) or not all(map(_MULTIPLIER.fullmatch, text.split())):
        raise ValueError('expected faces and their weights, such as "0:512 3:77"')
    return Multipliers(tuple((int(f), int(w)) for f, w in _MULTIPLIER.findall(text)))


_LEAVES: records.Leaves = {
    Multipliers: records.Leaf(_write_multipliers, _read_multipliers),
    fmpq: records.Leaf(str, _read_rational),
    Polynomial: records.Leaf(_write_polynomial, _read_polynomial),
}
