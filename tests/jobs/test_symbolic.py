import json
import tempfile

import numpy as np
import pytest
import sympy

from freqguard import InputError, load_case
from freqguard.case import case_to_table, example_path
from freqguard.jobs.symbolic import symbolic
from freqguard.models import linear_plant

OWN = {"model": "state_space", "a": [[-2, 1], [0, -3]], "b": [0, 3], "c": [2, 0], "d": 0.1}
STEAM = {"droop": 0.1, "governor_time_s": 0, "turbine_time_s": 0.3}


def example(name, **tables):
    return load_case(case_to_table(load_case(example_path(name))) | tables)


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("four_bus_paper", {}),
        ("four_bus", {"synthesis": {"order": 1}}),
        ("farm_and_battery", {}),
        ("real_turbine", {}),
        ("nordic", {"turbine": {"model": "battery", "time_s": 0}}),
        ("four_bus", {"turbine": OWN | {"states": ["droop", "u"]}}),
        (
            "four_bus_paper",
            {
                "grid": {"nominal_hz": 60, "inertia_s": 4, "damping": 1, "governors": [STEAM] * 2},
                "modes": [{"boost_pu": 0.02, "k_inertia": -0.1}] * 5,
            },
        ),
    ],
)
def test_the_vector_field_is_the_plant_that_is_proved(name, tables):
    case = example(name, **tables)
    model, plant, mode = symbolic(case), linear_plant(case, case.first_order), len(case.modes)
    assert model.states == tuple(state.symbol for state in plant.states)
    a, b = plant.closed_loop(mode)
    x = np.random.default_rng(0).normal(size=len(a))
    values = model.parameters | dict(zip(model.states, x, strict=True))
    rates = [float(entry.xreplace(values)) for entry in model.vector_field(mode)]
    drive, direct = plant.command_inputs()
    by_boost = (drive - np.outer(b, direct)) @ case.modes[-1].boost_pu
    assert rates == pytest.approx(a @ x + b * case.safety.loss_pu + by_boost)
    assert np.c_[model.matrices(mode)[:2]] == pytest.approx(np.c_[a, b])


def test_parameters_stay_symbols_named_as_their_keys():
    model = symbolic(example_path("four_bus_paper"))
    h, hz, loss, d, gain = sympy.symbols("inertia_s nominal_hz loss_pu d k_inertia_2")
    first_rate = model.vector_field(2)[0].xreplace(dict.fromkeys(model.states, 0))
    assert sympy.simplify(first_rate + loss / (2 * h / hz - d * gain)) == 0
    assert not model.vector_field(2).atoms(sympy.Float)
    assert model.jacobian(2).free_symbols <= set(model.parameters)

    changed = example("four_bus_paper").at({"grid.inertia_s": 7, "grid.droop": 0.08})
    matrices = model.matrices(2, {h: 7, "droop": 0.08})
    assert matrices.a == pytest.approx(linear_plant(changed).closed_loop(2).a)
    for call in (lambda: model.vector_field(0), lambda: model.matrices(1, {"h": 1})):
        with pytest.raises(InputError, match=r"no (mode 0|parameter h);"):
            call()


def test_a_sources_reductions_follow_from_its_symbolic_jacobians():
    (source,) = symbolic(example_path("four_bus")).sources
    values = {**source.parameters, **source.operating_point}
    assert max(map(abs, source.rates.col_join(source.constraints).xreplace(values).evalf())) < 1e-9
    blocks = {name: np.array(m.xreplace(values), float) for name, m in source.jacobians.items()}
    for formula, matrix in zip(source.kron.formulas, source.kron.matrices, strict=True):
        by_sympy = sympy.lambdify(list(blocks), formula)(*blocks.values())
        assert by_sympy == pytest.approx(matrix, abs=1e-8)
    first_order = [matrix.item() for matrix in source.sma.matrices]
    assert first_order == pytest.approx([-0.078598, -6.300386, 0.012616, 1], abs=1e-6)


def test_python_control_takes_the_matrices():
    control = pytest.importorskip("control")
    model = symbolic(example_path("four_bus"))
    fall = control.step_response(control.ss(*model.matrices(2)), np.linspace(0, 4, 801))
    assert 0.15 * fall.outputs.min() == pytest.approx(-0.4637, abs=1e-4)
    assert control.ss(*model.sources[0].matrices).nstates == 7


def test_a_notebook_shows_latex():
    model = symbolic(example_path("real_turbine"))
    (source,) = model.sources
    assert r"\frac{d}{dt} {\Delta P_m} &=" in model._repr_latex_()
    assert r"\frac{d}{dt} {\omega_r} &=" in source._repr_latex_()
    assert "A &= A_{s} - B_{s} D_{s}^{-1} C_{s}" in source.kron._repr_latex_()


@pytest.mark.slow
def test_the_notebook_goes_from_equations_to_a_guard(root, tmp_path, monkeypatch):
    pytest.importorskip("control")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    text = (root / "examples" / "equations_to_guard.ipynb").read_text(encoding="utf-8")
    names = {}
    for cell in json.loads(text)["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["output"].states == names["model"].states
    # The guard never allows a later switch than python-control's simulation does, and is close.
    assert 0.95 * names["simulated_hz"] < names["proved_hz"] <= names["simulated_hz"]
    assert {point.verdict for point in names["study"].points} == {"unneeded", "holds", "fails"}
