import re

import numpy as np
import pytest
import sympy

from freqguard import InputError, load_case
from freqguard.case import case_from_table, case_to_table, example_path
from freqguard.case.rosco import read_cp_table
from freqguard.models import linear_plant, type4
from freqguard.models.sources import source_model

# Made up, with the best Cp at a pitch of 0 and a tip-speed ratio of 8.
TABLE = """# Rotor performance
# Pitch angle vector, 2 entries
0.0 1.0
# TSR vector, 5 entries
4.0 5.6 6.4 8.0 10.0
# Wind speed vector
11.0

# Power coefficient

0.20 0.21
0.40 0.41
0.45 0.44
0.50 0.46
0.42 0.43

#  Thrust coefficient
0.9 0.9
"""


def fleet(preset="nrel_5mw", **changes):
    return {"model": "type4", "preset": preset, "rating_pu": 0.5} | changes


def cp_kept(model, share_of_speed):
    dae, values, _, _ = model.instance
    known = dict(zip(dae.parameters, values.tolist(), strict=True))
    known[type4.omega_r] = share_of_speed * model.rotor_speed_hz
    return float((type4.Cp / type4.Cp_best).xreplace(known))


@pytest.mark.parametrize(
    ("preset", "stored_s", "kept"),
    [
        ("nrel_5mw", 7.0, [0.98, 0.93, 0.80]),
        ("IEA 3.4 MW", 6.3, [0.98, 0.90, 0.68]),
        ("iea_15mw", 6.5, [0.98, 0.90, 0.78]),
    ],
)
def test_presets_have_the_published_energy_and_curve(case, preset, stored_s, kept):
    chosen = case(turbine=fleet(preset))
    model = source_model(chosen, 0, reduced=False)
    assert chosen.sources[0].stored_s == pytest.approx(stored_s, abs=0.05)
    assert [cp_kept(model, share) for share in (0.9, 0.8, 0.7)] == pytest.approx(kept, abs=0.011)
    assert 0.8 < model.point[1] <= 1
    assert model.rotor_speed_hz <= 60
    assert case_from_table(case_to_table(chosen), "") == chosen


@pytest.mark.parametrize(("preset", "name"), [("nrel_5mw", "NREL5MW"), ("iea_15mw", "IEA15MW")])
def test_presets_agree_with_roscos_tables(case, shared, preset, name):
    path = shared / "turbines" / f"Cp_Ct_Cq.{name}.txt"
    table, curve = np.loadtxt(path, skiprows=12, max_rows=26), read_cp_table(path)
    assert curve.values == list(table[:, table.max(axis=0).argmax()])
    given = case(turbine=fleet(preset))
    read = load_case(case_to_table(given) | {"turbine": fleet(preset, cp_table=path)})
    for chosen in (given, read):
        (source,), model = chosen.sources, source_model(chosen, 0, reduced=False)
        assert source.best_cp == pytest.approx(table.max(), abs=5e-4)
        assert source.tip_speed_ratio == curve.best_ratio
        for share in np.linspace(0.7, 1.2, 11):
            tabled = curve.cp(share * curve.best_ratio) / curve.best_cp
            assert cp_kept(model, share) == pytest.approx(tabled, abs=0.01 if share < 1 else 0.025)


def test_the_linear_model_is_the_rotors_energy_balance(case):
    chosen = case(turbine=fleet(wind_m_s=8, converter_time_s=0))
    speed = 7.5 * 8 / 63  # rad/s
    watts = 1.225 / 2 * np.pi * 63**2 * 0.466 * 8**3
    hz_per_rad_s = 60 / (12.1 * np.pi / 30)
    model = source_model(chosen, 0, reduced=False)
    assert model.point == pytest.approx([speed * hz_per_rad_s, 0.944 * watts / 5e6])
    a, b, c, d = model.system
    assert a.item() == pytest.approx(-3 * watts / (43_702_538 * speed**2))
    assert b.item() == pytest.approx(-5e6 / 0.5 / 0.944 / (43_702_538 * speed) * hz_per_rad_s)
    assert d - c.item() * b.item() / a.item() == pytest.approx(0, abs=1e-12)  # energy is only lent


@pytest.mark.parametrize("wind", [7, 8.3, 9, 10.6])
def test_a_slope_that_is_zero_at_the_best_cp_is_exactly_zero(case, wind):
    assert linear_plant(case(turbine=fleet(wind_m_s=wind))).model.sources[0].system.a[0, 0] == 0


def test_cp_falls_on_both_sides_whatever_the_datasheet():
    for kept in [(0.9, 0.89, 0.88), (0.9999, 0.999, 0.3), (0.98, 0.93, 0.8)]:
        shape = type4.cp_shape(kept)
        assert min(shape) >= 0 < max(shape)
    assert sympy.diff(type4.Cp, type4.omega_r).subs(type4.v, type4.best_wind) == 0


def tabled_case(tmp_path, text, encoding="utf-8"):
    (tmp_path / "data").mkdir(exist_ok=True)
    (tmp_path / "data" / "cp.txt").write_bytes(text.encode(encoding))
    example = example_path("real_turbine").read_text(encoding="utf-8")
    example = re.sub(r"wind_m_s = .*", r"cp_table = 'data\\cp.txt'", example)
    (tmp_path / "my.toml").write_text(example, encoding="utf-8")
    return load_case(tmp_path / "my.toml")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        (re.sub(r"(?<=\d) (?=\d)", ",", TABLE), "utf-8-sig"),
        (re.sub(r"(?<=\d) (?=\d)", ";", TABLE).replace(".", ","), "cp1252"),
        (TABLE.upper().replace(" ", "\t"), "utf-8"),
    ],
)
def test_a_table_is_read_beside_the_case_and_stored_in_it(tmp_path, text, encoding):
    chosen = tabled_case(tmp_path, text, encoding)
    (source,) = chosen.sources
    assert (source.best_cp, source.tip_speed_ratio, source.cp_kept) == (0.5, 8, (0.95, 0.9, 0.8))
    stored = case_to_table(chosen)
    assert case_from_table(stored, "") == chosen
    with pytest.raises(InputError, match="cp_table: a stored case may not name a file"):
        case_from_table(stored | {"turbine": fleet(cp_table="cp.txt")}, "")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.45 0.44", "0.45", "cp.txt, line 13: has 1 values of Cp, for 2 pitch angles"),
        ("0.45 0.44", "0.45 nan", "cp.txt, line 13: 'nan' is not a finite number"),
        ("0.45 0.44\n", "", "has 4 rows of Cp, for 5 tip-speed ratios"),
        ("# Power", "# Torque", "has no numbers under '# Power coefficient'"),
        ("0.50", "50", "its best Cp, 50, is not from 0 to Betz's"),
        ("0.42", "0.55", "its peak is not in the table"),
        ("4.0 5.6", "6.0 6.2", "has no row near a tip-speed ratio of 5.6"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"my\.toml: turbine\.cp_table: .*{re.escape(message)}"):
        tabled_case(tmp_path, TABLE.replace(old, new))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            fleet(wind_m_s=[8, 26]),
            "wind_m_s: 26 m/s is outside the winds in which the turbine runs",
        ),
        (fleet(wind_m_s=3.5, cut_in_m_s=4), "wind_m_s: 3.5 m/s is outside the winds"),
        (fleet(cut_in_m_s=30), "cut_in_m_s: must be under cut_out_m_s, 25"),
        (fleet(zero_cp_deg=[19, 11]), "zero_cp_deg: must give the pitch at which Cp falls to 0"),
        (fleet(zero_cp_deg=[]), "zero_cp_deg: must give the pitch at which Cp falls to 0"),
        (fleet(curtailed_percent=[10, 95]), "curtailed_percent: must be from 0 to 90 %"),
        (fleet("nrel_6mw"), 'preset: must be one of "nrel_5mw"'),
        ({"model": "type4", "rating_pu": 1}, "turbine_mw: is missing; give it, or a preset"),
        ({"model": "type4", "preset": "nrel_5mw"}, "rating_pu: is missing"),
        (fleet(rotor_inertia_kg_m2=534), "rotor_inertia_kg_m2: with rated_rpm and turbine_mw"),
        (fleet(cp_kept=[98, 93, 80]), "cp_kept: must be from 0.05 to 1"),
        (fleet(cp_kept=[0.8, 0.93, 0.98]), "cp_kept: must give the share"),
        (fleet(min_rpm=13), "min_rpm: must be under rated_rpm"),
    ],
)
def test_a_bad_datasheet_is_refused(case, source, message):
    with pytest.raises(InputError, match=re.escape(f"my.toml: turbine.{message}")):
        case(turbine=source)
