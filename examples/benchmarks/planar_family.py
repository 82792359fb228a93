"""How often `prove` decides a seeded random system of two states, safe or not."""

import argparse
import random
import signal
import time
from collections import Counter

import freqguard

MONOMIALS = ("1", "x", "y", "x^2", "x*y", "y^2", "x^3", "x^2*y", "x*y^2", "y^3")
COEFFICIENTS = (-2, -1, -1, -0.5, 0.5, 1, 1, 2)
PATIENCE_S = 15  # of the processor, for one problem


def problem(seed: int) -> dict:
    """Quadratic or cubic rates; discs, boxes and parabolas for sets; one in four has a domain."""
    draw = random.Random(seed)
    terms = MONOMIALS[: draw.choice((6, 10))]

    def rate() -> str:
        picked = sorted({draw.choice("xy"), *draw.sample(terms, 2)})
        return " + ".join(f"({draw.choice(COEFFICIENTS)})*{term}" for term in picked)

    def region(a: float, b: float, kinds: str) -> list[str]:
        size, x, y = draw.choice((0.25, 0.5)), f"(x - ({a}))", f"(y - ({b}))"
        return {
            "d": [f"{x}^2 + {y}^2 <= {size}^2"],
            "b": [f"-{size} <= {x} <= {size}", f"-{size} <= {y} <= {size}"],
            "p": [f"({a})*{x} + ({b})*{y} >= (({b})*{x} - ({a})*{y})^2/4"],
        }[draw.choice(kinds)]

    centres = [(a / 2, b / 2) for a in range(-4, 5) for b in range(-4, 5)]
    start = draw.choice([(a, b) for a, b in centres if max(abs(a), abs(b)) <= 1])
    apart = [(a, b) for a, b in centres if max(abs(a - start[0]), abs(b - start[1])) >= 1.5]
    return {
        "states": ["x", "y"],
        "dynamics": [rate(), rate()],
        "initial": region(*start, "db"),
        "unsafe": region(*draw.choice(apart), "ddbbp"),
        "domain": ["-3 <= x <= 3", "-3 <= y <= 3"] if seed % 4 == 3 else None,
    }


def _give_up(*_: object) -> None:
    raise TimeoutError


def verdict(seed: int) -> str:
    signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE_S, 1)  # again, should a library swallow it
    try:
        return freqguard.prove(**problem(seed)).verdict
    except TimeoutError:
        return "stopped"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two problems only")
    count, start = 2 if parser.parse_args().quick else 32, time.process_time()
    found = Counter(map(verdict, range(count)))
    print(f"| Problems | Proved | Unsafe | No proof | Stopped after {PATIENCE_S} s | CPU s |")
    print("|---|---|---|---|---|---|")
    cells = [count, *(found[kind] for kind in ("proved", "unsafe", "no_proof", "stopped"))]
    print("|", " | ".join(map(str, cells)), f"| {time.process_time() - start:.0f} |")


if __name__ == "__main__":
    main()
