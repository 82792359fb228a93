"""What float32 costs the committed cases."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from freqguard.case import case_from_table
from freqguard.emit.bundle import read_bundle
from freqguard.models import linear_plant
from freqguard.proof.algebra import rational


@pytest.mark.parametrize("name", ["four_bus", "four_bus_paper"])
def test_float32_is_sound_and_loses_under_a_hundredth_of_each_deadband(root, library, exact, name):
    bundle = read_bundle(root / "generated" / name)
    case = case_from_table(bundle.manifest.case, name)
    loop = linear_plant(case, reduced=False).closed_loop(1)
    rest = -np.linalg.solve(loop.a, np.ravel(loop.b) * case.safety.loss_pu)
    fall = np.array([rest - expm(loop.a * time) @ rest for time in np.arange(0, 0.8, 2e-4)])
    single = library(replace(bundle, manifest=replace(bundle.manifest, precision="float32")), "-O1")
    for guard in bundle.certificate.guards[1:]:
        value, values = exact(guard.proofs), single.batch(guard.name, fall)
        last = np.flatnonzero(values <= 0)[-1]
        assert value(fall[last].astype("float32")) <= rational(values[last])
        further = np.flatnonzero(fall[:, 0] < 1.01 * fall[last, 0])[0] - 1
        assert value(fall[further]) > 0
