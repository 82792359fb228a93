"""A derived case as a commented file."""

import json
import textwrap
import tomllib
from dataclasses import dataclass, replace
from typing import Any

from freqguard.case import Case, Network, case_from_table
from freqguard.case.keys import GOVERNORS
from freqguard.networks.fitting import Fit
from freqguard.networks.fleet_fitting import TurbineFit

# The paper's strongest gains, for each pu of its fleet's output.
_K_INERTIA, _K_DROOP = -0.2 / 0.3, -0.06 / 0.3
_FILTER_S = 0.3  # a shorter one lets the fleet chase its own effect on the phase at its bus
_COMMENT_COLUMN = 32


@dataclass(frozen=True)
class Draft:
    name: str
    origin: str
    network: Network
    fit: Fit
    wind_mw: float
    wind_is_given: bool
    limit_hz: float
    limit_is_given: bool
    margin_hz: float
    strength: float = 1.0  # of the gains, beside the paper's
    surplus_mw: float | None = None  # where the network holds less than the model would
    preamble: tuple[str, ...] = ()
    other_fits: tuple[Fit, ...] = ()  # to further trips, which make ranges
    meter_time_s: float | None = None  # None for the centre of inertia, which needs no meter
    noise_hz: float = 0.0
    turbine: TurbineFit | None = None
    rotor_noise_hz: float = 0.0

    @property
    def fits(self) -> tuple[Fit, ...]:
        return self.fit, *self.other_fits

    @property
    def loss_mw(self) -> float:
        return max(map(_loss_mw, self.fits))

    def for_trip(self, fit: Fit) -> "Draft":
        return replace(self, fit=fit, other_fits=())

    def case(self) -> Case:
        return case_from_table(tomllib.loads(self.text()), self.origin)

    def text(self) -> str:
        grid, network = self.fit.grid, self.network
        assert grid.base_mva is not None
        output_mw = self.wind_mw * (self.turbine.output_pu if self.turbine else 1)
        fleet = self.strength * output_mw / grid.base_mva
        k_inertia, k_droop = (float(f"{fleet * gain:.3g}") for gain in (_K_INERTIA, _K_DROOP))
        inertias_s = sorted({fit.grid.inertia_s for fit in self.fits})
        inertia = " to ".join(dict.fromkeys(f"{inertias_s[end]:.4g}" for end in (0, -1)))
        lags = ("governor_time_s", *GOVERNORS[grid.governor])
        limit = "distance from nominal" if self.limit_is_given else "ILLUSTRATIVE: put yours here"
        paragraphs = (*self.preamble, "docs/case-file.md lists every key.")
        indents = {"initial_indent": "# ", "subsequent_indent": "# "}
        lines = [
            "\n#\n".join(textwrap.fill(text, 100, **indents) for text in paragraphs),  # type: ignore[arg-type]
            "",
            _key("format", 1),
            _key("name", self.name, "prefix of every C symbol"),
            "\n[grid]",
            _key("nominal_hz", grid.nominal_hz),
            _key("base_mva", grid.base_mva, "the ratings of the machines that remain"),
            _span("stored_energy_mws", [h * grid.base_mva for h in inertias_s], f"H = {inertia} s"),
            "# These are fitted together, so one alone need not match the network's own data.",
            self._fitted("damping", "takes up the governors' quickest response too"),
            *map(self._fitted, ("droop", "governor", *lags)),
            "\n[safety]",
            _key("limit_hz", self.limit_hz, limit),
            _key("loss_mw", self.loss_mw, "fitted: the trip, with the change in losses and load"),
            *([_key("surplus_mw", self.surplus_mw, "see above")] if self.surplus_mw else []),
            _key("margin_hz", self.margin_hz, "carries the gap from the network"),
            "\n[turbine]",
            *self._turbine(grid.base_mva),
            "\n# Each mode commands k_inertia * dΔω/dt + k_droop * Δω, in pu, with Δω in Hz.",
            "# The gap was measured with this fleet and these gains; simulate any others.",
            *_mode("1: maximum power, no support", 0, 0),
            *_mode("2: inertia emulation", k_inertia, 0),
            *_mode("3: inertia emulation and primary control", k_inertia, k_droop),
            "\n[supervisor]",
            _key("support", 3, "the mode to switch into"),
            _key("recovery", (2, 1), "the modes it may step down to"),
            *self._meter(),
            *[_key("rotor_noise_hz", self.rotor_noise_hz, "what a trip alone does to the rotor")]
            * (self.turbine is not None),
            "\n" + _commented("[network]", "for 'freqguard simulate --plant andes'"),
            _key("file", network.file),
            *([_key("dynamics", network.dynamics)] if network.dynamics else []),
            _key("trip", network.trip),
            _key("bus", network.bus, "where the fleet's change of power is injected"),
            _key("loads", network.loads),
            *([_key("meter", network.meter, "what the supervisor reads")] if network.meter else []),
            *([_key("turbine", network.turbine, "takes the command")] if network.turbine else []),
            _key(
                "step_mw",
                _loss_mw(self.fit),
                "the loss that stands for this trip in the model",
            ),
        ]
        return "\n".join(lines) + "\n"

    def _fitted(self, name: str, comment: str = "") -> str:
        return _span(name, [getattr(fit.grid, name) for fit in self.fits], comment)

    def _meter(self) -> list[str]:
        if self.meter_time_s is None:
            return []
        return [
            _key("filter_s", _FILTER_S, "on the derivative in the power command"),
            _key("meter_time_s", self.meter_time_s, "fitted: the bus meter's lag"),
            _key("noise_hz", self.noise_hz, "carries the bus's swing; add your meter's own noise"),
        ]

    def _turbine(self, base_mva: float) -> list[str]:
        if (own := self.turbine) is None:
            wind = "output at 12 m/s" if self.wind_is_given else "ILLUSTRATIVE: put yours here"
            return [_key("model", "type3"), _key("rating_mw", self.wind_mw, wind)]
        nominal_hz = self.fit.grid.nominal_hz
        hz_per_pu = nominal_hz * base_mva / self.wind_mw  # from the turbine's units to the case's
        slowing, by_speed, quickness, speed_hz = (
            float(f"{value:.4g}")
            for value in (
                own.slowing * hz_per_pu,
                own.by_speed / hz_per_pu / own.lag_s,
                1 / own.lag_s,
                own.speed_pu * nominal_hz,
            )
        )
        return [
            _key("model", "state_space", "fitted to the network's own turbine"),
            _key("rating_mw", self.wind_mw),
            _key("states", ("d_rotor", "d_power")),
            _key("units", ("Hz", "pu")),
            _key("a", ((0, -slowing), (by_speed, -quickness))),
            _key("b", (0, quickness), f"a lag of {own.lag_s:.2g} s"),
            _key("c", (0, 1)),
            _key("rotor_state", "d_rotor"),
            _key("rotor_speed_hz", speed_hz),
        ]


def _loss_mw(fit: Fit) -> float:
    assert fit.grid.base_mva is not None
    return float(f"{fit.loss_pu * fit.grid.base_mva:.5g}")


def _span(name: str, values: list[Any], comment: str) -> str:
    if len(set(values)) == 1:
        return _key(name, values[0], comment)
    return _commented(f"{name} = [{min(values):.8g}, {max(values):.8g}]", comment)


def _mode(about: str, k_inertia: float, k_droop: float) -> list[str]:
    head = "\n" + _commented("[[modes]]", about)
    return [head, _key("k_inertia", k_inertia), _key("k_droop", k_droop)]


def _key(name: str, value: object, comment: str = "") -> str:
    # Printable text and lists of it are spelt in JSON as they are in TOML.
    shown = f"{value:.8g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return _commented(f"{name} = {shown}", comment)


def _commented(line: str, comment: str) -> str:
    return f"{line:<{_COMMENT_COLUMN - 1}} # {comment}" if comment else line
