"""Polytope guards: beside the polynomials on four_bus, and on models of 6 to 60 states."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from cases import measured
from scipy.linalg import block_diag, expm

import freqguard
from freqguard.case import example_path
from freqguard.design.modes import Modes
from freqguard.proof.storage import read_certificate
from freqguard.synthesis.values import proof_value

SWINGS_HZ = (0.25, 2.0)  # from between areas to within a plant
DAMPING_RATIO = 0.04
SWINGING_INERTIA_S = 0.75  # of all the groups together
GROUPS_IN_A_SOURCE = 12


def swinging_case(states: int) -> str:
    """A grid, a battery, and groups of machines that swing against the grid, of two states each."""
    groups = (states - 4) // 2
    # A group's states are its speed and its acceleration ÷ ω. It draws 2·H/f₀ times the latter.
    speeds = 2 * np.pi * np.geomspace(*SWINGS_HZ, 2 * groups + 1)[1::2]
    sources = ""
    parts = np.array_split(speeds, -(-groups // GROUPS_IN_A_SOURCE))
    for part in parts:
        a = block_diag(*(w * np.array([[0, 1], [-1, -2 * DAMPING_RATIO]]) for w in part))
        b = np.kron(part, [0, 1])
        c = b * 2 * SWINGING_INERTIA_S / groups / 60
        sources += '[[sources]]\nmodel = "state_space"\n'
        sources += "".join(
            f"{k} = {json.dumps(v.tolist())}\n" for k, v in zip("abc", (a, b, c), strict=True)
        )
    none, always = [0] * len(parts), [-1] * len(parts)
    return f"""name = "swings_{states}"
[grid]
nominal_hz = 60
inertia_s = 3.5
damping = 1
droop = 0.05
turbine_time_s = 0.5
governor_time_s = 0.1
[safety]
limit_hz = 0.5
loss_pu = 0.15
[[sources]]
model = "battery"
rating_pu = 0.15
time_s = 0.05
{sources}[[modes]]
k_inertia = {[0, *none]}
k_droop = {[0, *always]}
[[modes]]
k_inertia = {[0, *none]}
k_droop = {[-0.08, *always]}
"""


def sampled_states(modes: Modes, count: int) -> np.ndarray:
    """The grid's states fill a box. The turbine's are from runs that switch at random."""
    random, inertia_s = np.random.default_rng(0), modes.case.grid.inertia_s
    oracles = [modes.oracle(mode, inertia_s) for mode in modes.numbers]
    visited = []
    for _ in range(200):
        state = np.zeros(modes.size)
        for oracle in random.choice(oracles, 4):
            step = expm(oracle.a * random.uniform(0.02, 0.5))
            for _ in range(10):
                state = oracle.equilibrium + step @ (state - oracle.equilibrium)
                visited.append(state)
    states = random.choice(visited, count)
    states[:, :3] = random.uniform([-0.5, -0.05, -0.05], [0.1, 0.25, 0.25], (count, 3))
    return states


def shares(result: dict) -> dict[int, float]:
    rows = result["figures"]["deadbands"]
    return {d["mode"]: (d["guard_hz"] or 0) / d["exact_hz"] for d in rows if d["exact_hz"]}


def side_by_side(name: str, kinds: list[str], scratch: Path) -> None:
    modes = Modes(freqguard.load_case(example_path(name)))
    states, inertia_s = sampled_states(modes, 20_000), modes.case.grid.inertia_s
    safe = [modes.oracle(mode, inertia_s).room_used(states) < 1 for mode in modes.numbers]
    print(
        f"| `{name}` | Share of the true region, by mode | Of the deadbands | Unsafe states passed "
        "| Faces | generate, s | GB | verify, s | Certificate, kB |\n" + "|---" * 9 + "|"
    )
    for kind in kinds:
        folder = scratch / kind
        result, seconds, gigabytes = measured(
            "generate", example_path(name), "--guard", kind, "-o", folder
        )
        proofs = [guard.proofs[0] for guard in read_certificate(folder / "certificate.json").guards]
        pairs = [
            (proof_value(p)(states) <= 0, truth) for p, truth in zip(proofs, safe, strict=True)
        ]
        cells = [
            kind,
            ", ".join(f"{passed[truth].mean():.1%}" for passed, truth in pairs),
            ", ".join(f"{share:.1%}" for share in shares(result).values()),
            sum(int(passed[~truth].sum()) for passed, truth in pairs),
            ", ".join(str(len(p.faces.offset)) for p in proofs) if kind == "polytope" else "",
            *costs(folder, seconds, gigabytes),
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def growth(sizes: list[int], scratch: Path) -> None:
    print(
        "\n| States | Faces | Share of the deadband | generate, s | GB | verify, s "
        "| Certificate, kB |\n" + "|---" * 7 + "|"
    )
    for size in sizes:
        case, folder = scratch / f"swings_{size}.toml", scratch / f"swings_{size}"
        case.write_text(swinging_case(size), encoding="utf-8")
        result, seconds, gigabytes = measured("generate", case, "--guard", "polytope", "-o", folder)
        guards = read_certificate(folder / "certificate.json").guards
        faces = ", ".join(str(len(guard.proofs[0].faces.offset)) for guard in guards)
        cells = [size, faces, f"{shares(result)[2]:.1%}", *costs(folder, seconds, gigabytes)]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def costs(folder: Path, seconds: float, gigabytes: float) -> list[str]:
    kilobytes = (folder / "certificate.json").stat().st_size / 1e3
    verify_seconds = measured("verify", folder)[1]
    return [f"{seconds:.1f}", f"{gigabytes:.1f}", f"{verify_seconds:.1f}", f"{kilobytes:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="polytopes only, and 6 states")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as scratch:
        side_by_side(
            "four_bus", ["polytope"] if quick else ["polytope", "polynomial"], Path(scratch)
        )
        growth([6] if quick else [6, 16, 30, 60], Path(scratch))


if __name__ == "__main__":
    main()
