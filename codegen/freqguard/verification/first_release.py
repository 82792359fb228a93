"""A folder as version 0.1.0 made it from its manifest and its certificate."""

from pathlib import Path

from freqguard.case import case_from_table
from freqguard.case.turbine import PARAMETERS
from freqguard.emit.bundle import FORMAT, Bundle
from freqguard.files import records
from freqguard.frozen_0_1_0.fit import tune
from freqguard.frozen_0_1_0.motion import Modes
from freqguard.frozen_0_1_0.rendering import render
from freqguard.frozen_0_1_0.tables import Tuning
from freqguard.frozen_0_1_0.wording import (
    Table,
    case_statement,
    problem_statement,
    sources_of,
)
from freqguard.proof.certificate import Proof
from freqguard.verification.results import Derived
from freqguard.verification.tolerance import table_faults

_NOT_FIRST_RELEASE = "manifest.json: has no hashes, yet freqguard 0.1.0 cannot have written it"
# The keys of that version, but for those of a source's own model. Its wording knows no others.
_KEYS = {
    *("nominal_hz", "base_mva", "inertia_s", "inertia_bands", "damping", "droop", "governor"),
    *("governor_time_s", "turbine_time_s", "reheat_time_s", "high_pressure_fraction"),
    *("water_time_s", "transient_droop", "reset_time_s", "model", "rating_pu"),
    *("limit_hz", "below_hz", "above_hz", "loss_pu", "surplus_pu", "margin_hz", "rotor_floor_hz"),
    *("k_inertia", "k_droop", "support", "recovery", "sample_s", "latency_s", "hold_s"),
    *("filter_s", "noise_hz", "nonlinear_hz"),
}
_MODEL_KEYS = {*PARAMETERS, *"abcd", "rotor_speed_hz", "time_s", "states", "units", "rotor_state"}


def derive(bundle: Bundle, folder: Path) -> Derived:
    manifest = bundle.manifest
    rejected = Derived(manifest.proved, faults=(_NOT_FIRST_RELEASE,))
    proofs = [proof for guard in bundle.certificate.guards for proof in guard.proofs]
    if manifest.corners != ({},) or not all(isinstance(proof, Proof) for proof in proofs):
        return rejected
    try:
        if manifest.case is None:
            assert manifest.problem is not None and isinstance(proofs[0], Proof)
            proved = problem_statement(manifest.problem, proofs[0].barrier.claim)
            return Derived(proved, *render(bundle, None))
        tuning = records.load(folder / "supervisor.json", Tuning, FORMAT)
        case = case_from_table(dict(manifest.case), str(folder / "manifest.json"))
        # The wording would pass over what that version could not model.
        if _has_later_keys(manifest.case) or any(r.key != "grid.inertia_s" for r in case.ranges):
            return rejected
        if faults := tuple(table_faults(records.plain(tuning), records.plain(tune(Modes(case))))):
            return Derived(manifest.proved, faults=faults)
        return Derived(case_statement(manifest.case, tuning), *render(bundle, tuning))
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        return rejected  # its keys are not in that version's form, or it would have been refused


def _has_later_keys(case: Table) -> bool:
    tables = (case["grid"], case["safety"], case["supervisor"], *case["modes"])
    given = {key for table in tables for key in table}
    given |= {key for source in sources_of(case) for key in source} - _MODEL_KEYS
    return not given <= _KEYS
