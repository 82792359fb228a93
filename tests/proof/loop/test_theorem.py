"""The closed loop's proof, against the supervisor's own text on a plant that is integrated here."""

import __future__

import json
import math
import shutil
import subprocess
import sys
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm

import freqguard
from freqguard.case import case_from_table, case_to_table
from freqguard.design.assurance import loop_failures, obstacle
from freqguard.design.closed_loop import ClosedLoop
from freqguard.design.corners import Corners, weakest_corner
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.emit.bundle import read_bundle
from freqguard.emit.folder import write_folder
from freqguard.emit.supervisor import files
from freqguard.emit.supervisor.state import FLAGS, parts
from freqguard.errors import NoProofError
from freqguard.jobs.worst_case import worst_cases
from freqguard.proof.certificate import Multipliers
from freqguard.proof.loop.theorem import Argument, dense, worst_deviation
from freqguard.search.closed_loop import prove_loop
from freqguard.simulation.bench import Bench
from freqguard.synthesis.loop.envelope import enclose
from freqguard.verification.derivation import corners_of, refitted

pytestmark = pytest.mark.slow
SITE = Path(__file__).with_name("site.toml")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proved")
    freqguard.generate(SITE, folder)
    bundle = refitted(read_bundle(folder), "site")
    corners, constants = corners_of(bundle.manifest, "site"), bundle.supervisor.constants
    closed, proof = ClosedLoop(corners, constants), bundle.certificate.closed_loop
    (stored,) = proof.events
    loop, envelope = closed.loop(closed.variants[0], 0), stored.envelopes[stored.plants[0].envelope]
    argument = Argument(loop, closed.event(0), envelope, stored.levels)
    return SimpleNamespace(**locals())


def supervisor(corners, constants):
    """The shipped text as plain Python, with the largest guards that there can be."""
    guarded = corners.models[0].as_guarded

    def guard(mode, _, probe):
        return guarded.oracle(mode, corners.case.grid.inertia_s).room_used(probe)[0] - 0.9999

    names = {key.upper(): np.array(value)[()] for key, value in asdict(constants).items()}
    names |= {flag: 1 << bit for bit, flag in enumerate(FLAGS)}
    names |= {"real": float, "X_d_omega": 0, "guard": guard}
    names |= dict.fromkeys(("_inner", "_jit", "_product"), lambda function: function)
    module = SimpleNamespace(**names)
    flags = __future__.annotations.compiler_flag
    exec(compile(files.logic_text(), "logic", "exec", flags), vars(module))

    def blank(part):
        return SimpleNamespace(
            **{
                m.name: blank(m.kind) if m.kind.istitle() else np.zeros(m.length or ())[()]
                for m in parts(constants)[part]
            }
        )

    state = blank("State")
    module.init(state)
    return module, state


def run(closed, seconds, loss, error):
    """The first plant in quarter samples, with a true deadband. A record for each sample."""
    plant, constants = closed.loop(closed.variants[0], 0).plant, closed.constants
    (size, inputs), step_s = plant.b.shape, 1 / constants.sample_rate / 4
    flow = expm(np.block([[plant.a, plant.b], [np.zeros((inputs, size + inputs))]]) * step_s)[:size]
    module, state = supervisor(closed.corners, constants)
    x, waiting, records = (
        np.zeros(size),
        [0 * state.observer.power] * round(plant.delay_s / step_s),
        [],
    )
    for sample in range(round(seconds * constants.sample_rate)):
        time_s, power = 4 * sample * step_s, state.observer.power.copy()
        noise = plant.noise * error(time_s) * bool(sample)
        module.step(state, 50 + x[plant.metered] + noise, constants.rotor_hz)
        assert state.meter.status < module.SUSPECT
        seen, monitor = state.observer, state.monitor
        excess = monitor.loss[0, 0] - constants.loss_pu[0][0] + monitor.absent[0]
        record = SimpleNamespace(
            x=x,
            own=np.r_[seen.rate, seen.x[0], power],
            unknowns=np.r_[seen.shortfall, excess, monitor.absent],
            law=state.logic.law,
            reason=state.logic.reason,
            side=monitor.side,
            command=seen.demand.copy(),
            noise=noise,
            lowest=0.0,
            means=np.zeros(3),
        )
        for quarter in range(4):
            waiting.append(seen.power.copy())
            withheld = np.clip(x[0], -plant.disturbances[0], plant.disturbances[0])
            signals = np.array([loss(time_s + quarter * step_s), withheld, plant.disturbances[1]])
            x = flow @ np.r_[x, waiting.pop(0), signals]
            record.lowest, record.means = min(record.lowest, x[0]), record.means + signals / 4
        records.append(record)
    return records


def assert_follows_the_model(closed, argument, records):
    """The step of the joint system, the facts of the past, and what a pass implies."""
    loop, supervisor_, ways = argument.loop, closed.supervisor, closed.passes(0, 0)
    (a, b), queue, commanded = loop.matrices, np.zeros(len(loop.stray) - loop.own.stop), False
    for now, then in pairwise(records):
        commanded |= now.law != 1
        clipped = np.clip(now.own[1], -supervisor_.deadbands, supervisor_.deadbands)
        state = np.r_[now.x, now.own, queue]
        given = np.r_[now.command, now.means, clipped, 0.0]
        read = then.own[1] - (a.mid @ state + b.mid @ given)[loop.own][1]
        assert abs(read - then.noise) <= loop.disturbances[-1] - loop.plant.noise + 1e-12
        given[-1] = read
        moved = a.mid @ state + b.mid @ given
        assert (abs(moved[: len(now.x)] - then.x) <= loop.stray[: len(now.x)] + 1e-12).all()
        assert moved[loop.own] == pytest.approx(then.own, abs=1e-10)
        queue, inputs = moved[loop.own.stop :], argument.inputs[commanded]
        assert (inputs.facts @ np.r_[state, given][loop.outputs] <= inputs.offsets).all()
        assert (inputs.low - 1e-12 <= given).all() and (given <= inputs.high + 1e-12).all()
        assert now.lowest >= min(now.x[0], then.x[0]) - argument.sag
        if now.law == 1 and now.side == 0:
            way = ways[1 - now.reason]
            assert (way.rows.mid @ np.r_[now.own, now.unknowns, 1]).max() <= 0
            assert (now.unknowns >= -1e-12).all() and (now.unknowns <= way.unknowns).all()


@pytest.mark.parametrize(
    ("loss", "error"),
    [
        (lambda t: 0.0533 * (t > 0.107), lambda t: 1),
        (lambda t: 0.0533 * min(t / 1.5, 1), lambda t: math.copysign(1, math.sin(9 * t))),
    ],
)
def test_the_supervisor_is_the_one_that_is_proved_and_stays_within_its_bound(site, loss, error):
    records = run(site.closed, 7, loss, error)
    assert_follows_the_model(site.closed, site.argument, records)
    ways, event = site.closed.passes(0, 0), site.closed.event(0)
    bound = worst_deviation(site.loop, event, ways, site.stored, site.stored.plants[0])
    assert bound - 0.04 < -min(record.lowest for record in records) < bound < 0.799

    # The monitor refuses within a sample or two of where its rows do, so they are no idle check.
    last = next(record for record in records if record.law != 1)
    assert (ways[0].rows.mid @ np.r_[last.own, last.unknowns, 1]).max() > -0.01


@pytest.fixture(scope="module")
def mixed():
    """A farm that ramps, and a battery with a standing droop and a deadband."""
    table = case_to_table(freqguard.load_case(SITE))
    farm = table.pop("turbine") | {"ramp_limit_pu_s": 0.06, "command_time_s": 0.3, "available": 0.9}
    table["sources"] = [farm, {"model": "battery", "time_s": 0.0, "power_limit_pu": 0.02}]
    table["modes"] = [
        {"k_droop": [0, -0.004], "deadband_hz": 0.03},
        {"k_inertia": [-0.02, -0.01], "k_droop": [-0.04, -0.01], "deadband_hz": 0.03},
    ]
    corners = weakest_corner(case_from_table(table, "my.toml"))
    return ClosedLoop(corners, fit_supervisor(corners, {1: 0.03}).constants)


def test_ramps_deadbands_and_a_second_source_are_modelled_too(mixed):
    argument = enclose(mixed.loop(mixed.variants[0], 0), mixed.event(0), 10, None)
    records = run(mixed, 5, lambda t: 0.0533 * (t > 0.107), lambda t: math.sin(9 * t))
    assert {record.law for record in records} == {1, 2}
    assert_follows_the_model(mixed, argument, records)


@pytest.mark.parametrize("s", [0, 0.3j, 4j])
def test_with_each_law_the_plant_responds_as_the_model_that_the_guards_are_proved_on(mixed, s):
    plant, modes = mixed.loop(mixed.variants[0], 0).plant, mixed.corners.models[0]
    responses = np.linalg.solve(s * np.eye(len(plant.a)) - plant.a, plant.b)
    (*by_power, by_loss, by_withheld, by_drift), lagged = responses[0], responses[plant.metered]
    assert lagged == pytest.approx(responses[0] / (1 + 0.08 * s))
    assert by_drift == pytest.approx(by_loss / (1 + 20 * s))
    assert by_withheld == pytest.approx(-by_loss / (0.23 * 50 * (1 + 0.3 * s) * (1 + 3.6 * s)))
    for mode, laws in enumerate(mixed.supervisor.laws, 1):
        powers = laws @ [s / (1 + 0.3 * s), 1] / [1 + 0.3 * s, 1]
        a, b = modes.plant.closed_loop(mode)
        expected = np.linalg.solve(s * np.eye(len(a)) - a, b)[0]
        assert by_loss / (1 - by_power @ powers) == pytest.approx(expected)


def test_the_bound_on_a_history_is_just_above_the_sum_over_every_sample(site):
    history, loop = site.argument.history, site.loop
    (a, b), inputs, size = loop.matrices, history.inputs, len(history.box)
    way, (chosen, *_) = site.closed.passes(0, 0)[0], site.stored.plants[0].passes
    controls = site.argument.limits(site.stored.knots, [way])[0][0][1].controls
    width, picked = site.argument.width(way), slice(0, len(controls), 4)
    weights = dense([site.stored.multipliers[index] for index in chosen[picked]], width)
    now, past = np.hsplit(weights, [len(way.rows.mid)])
    past = past.reshape(len(now), len(history.blocks), -1)
    assert past.any()
    rows = controls[picked] - now @ site.argument.premises(way)[0]
    claimed, facts = history.most(rows, past, inputs), inputs.facts @ np.eye(size + 6)[loop.outputs]

    total, running, peak = np.zeros((3, len(rows)))
    for number, block in enumerate(history.blocks):
        each = past[:, number] / block.length
        for _ in range(block.length):
            rows, c = np.hsplit(rows @ np.hstack([a.mid, b.mid]) - each @ facts, [size])
            worst = np.delete(np.maximum(c * inputs.low, c * inputs.high), 1, axis=1)
            total, running = total + worst.sum(axis=1) + each @ inputs.offsets, running + c[:, 1]
            peak = np.maximum(peak, running)
    exact = total + peak * loop.plant.loss
    assert (exact <= claimed).all() and (claimed < exact + 0.01).all()


def test_the_bound_on_the_future_is_just_above_the_worst_signals(site):
    loop, inputs, (a, b) = site.loop, site.argument.history.inputs, site.loop.matrices
    future = site.argument.limits(site.stored.knots, site.closed.passes(0, 0))[0][0][1]
    closed = a.mid + b.mid[:, :1] @ loop.law(1).mid
    state = site.argument.history.box * np.random.default_rng(0).uniform(0, 0.3, len(closed))
    claimed = future.most(future.controls @ state)
    for count in (1, 2, 5, 60, 230, 900):
        effects = [-np.linalg.matrix_power(closed, age)[0] @ b.mid for age in range(count)][::-1]
        comes = np.argmax([*np.cumsum([c[1] for c in effects][::-1])[::-1], 0])
        x = state
        for sample, c in enumerate(effects):
            given = np.where(c > 0, inputs.high, inputs.low)
            given[:2] = (loop.law(int(sample > 0)).mid @ x)[0], state[-1]
            given[1] = loop.plant.loss if sample >= comes else state[-1]
            x = a.mid @ x + b.mid @ given
        assert -x[0] <= claimed[count - 1] < -x[0] + 0.004


def spoilt(site, what):
    corners, constants, proof, stored = site.corners, site.constants, site.proof, site.stored
    if what == "a multiplier":
        index = max(stored.plants[0].passes[0], key=lambda n: len(stored.multipliers[n].weights))
        (face, weight), *rest = stored.multipliers[index].weights
        pool = list(stored.multipliers)
        pool[index] = Multipliers(((face, weight + 2**24), *rest))
        proof = replace(proof, events=(replace(stored, multipliers=tuple(pool)),))
    elif what == "the envelope":
        halved = (replace(e, offsets=(e.offsets[0] / 2, *e.offsets[1:])) for e in stored.envelopes)
        proof = replace(proof, events=(replace(stored, envelopes=tuple(halved)),))
    elif what == "a plant":
        proof = replace(proof, events=(replace(stored, plants=stored.plants[:0]),))
    elif what == "the allowance":
        constants = replace(constants, stay_limit_hz=np.add(constants.stay_limit_hz, 0.002))
    elif what == "an observer gain":
        estimator = np.array(constants.estimator)
        estimator[0, 0, 2, 0] *= 1.05
        constants = replace(constants, estimator=estimator)
    else:
        value = {"noise_hz": 0.006, "latency_s": 0.059}[what]
        corners = corners.for_case(corners.case.at({f"supervisor.{what}": value}))
    return corners, constants, proof


@pytest.mark.parametrize(
    "what",
    [
        *("a multiplier", "the envelope", "a plant", "the allowance", "an observer gain"),
        *("noise_hz", "latency_s"),
    ],
)
def test_one_spoilt_part_fails_the_proof(site, what):
    (failure,) = loop_failures(*spoilt(site, what))
    assert failure.startswith("the closed loop is not proved")


def test_verify_rechecks_it_with_no_solver(site):
    script = (
        "import sys; from freqguard.cli import main; main(['verify', sys.argv[1], '--json']); "
        "assert not {'highspy', 'cvxpy', 'picos'} & sys.modules.keys()"
    )
    result = json.loads(subprocess.check_output([sys.executable, "-c", script, site.folder]))
    assert result["ok"] and result["supervisor_proved"]
    assert "never reaches a limit" in result["proved"]["closed_loop"]


def test_the_programs_worst_signals_come_close_to_the_bound_and_no_further(site):
    played = list(worst_cases(Bench.of(site.folder, None)))
    assert all(case.linear_hz < case.bound_hz and not case.crossed_limit for case in played)
    assert played[0].bound_hz - 0.03 < played[0].linear_hz
    assert played[0].reached_hz == pytest.approx(played[0].linear_hz, abs=0.005)


def forged(site, folder):
    """A folder whose tables, code and hashes all agree, with too small an allowance."""
    ((mode, allowance_hz),) = site.proof.allowances_hz
    proof = replace(site.proof, allowances_hz=((mode, allowance_hz - 0.002),))
    certificate = replace(site.bundle.certificate, closed_loop=proof)
    write_folder(folder, refitted(replace(site.bundle, certificate=certificate), "site"))
    return folder


def test_verify_refuses_a_consistent_folder_whose_proof_does_not_hold(site, tmp_path):
    result = freqguard.verify(forged(site, tmp_path))
    assert not result.ok and not result.supervisor_proved
    assert "the frequency may reach its limit" in result.failures[0]


def test_upgrade_keeps_a_proof_that_holds_and_drops_one_that_does_not(site, tmp_path):
    def aged(folder):
        manifest = json.loads((folder / "manifest.json").read_text())
        (folder / "manifest.json").write_text(json.dumps(manifest | {"revision": "0" * 16}))
        return folder

    kept = freqguard.upgrade(aged(shutil.copytree(site.folder, tmp_path / "a")), tmp_path / "b")
    assert kept.proved.closed_loop and kept.certificate_sha256 == site.bundle.digest
    old = aged(forged(site, tmp_path / "c"))
    check = freqguard.verify(old)
    assert check.ok and not check.supervisor_proved and not check.proved.closed_loop
    dropped = freqguard.upgrade(old, tmp_path / "d")
    assert not dropped.proved.closed_loop and "searched" in dropped.notes[0]
    assert read_bundle(tmp_path / "d").certificate.closed_loop is None


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"supervisor": {"filter_s": 0}}, "ideal derivative"),
        ({"supervisor": {"phase_jump_deg": 5}}, "supervisor.phase_jump_deg"),
        ({"supervisor": {"meter_frame_s": 0.04}}, "supervisor.meter_frame_s"),
        ({"supervisor": {"meter_delay_s": 0.3}}, "over 24 samples"),
        ({"grid": {"reserve_pu": 0.5}}, "reserve"),
    ],
)
def test_what_the_proof_does_not_model_is_named(case, changes, reason):
    assert reason in obstacle(Corners(case("four_bus_filtered", **changes)))


def test_a_boost_is_not_covered(case):
    with pytest.raises(NoProofError, match=r"does not cover modes\[\d\].boost"):
        prove_loop(Corners(case("boost", supervisor={"filter_s": 0.3})))


def test_a_case_that_demands_the_proof_is_refused_without_it(case, tmp_path):
    with pytest.raises(NoProofError, match=r"supervisor.assurance: .* ideal derivative"):
        freqguard.generate(case(supervisor={"assurance": "proved"}), tmp_path / "out")
    assert not (tmp_path / "out").exists()
