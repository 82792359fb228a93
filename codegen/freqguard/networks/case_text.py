"""A derived case as a commented file."""

import json
import textwrap
import tomllib
from dataclasses import dataclass

from freqguard.case import Case, Network, case_from_table
from freqguard.case.keys import GOVERNORS
from freqguard.networks.fitting import Fit

# The paper's strongest gains, for each pu of its fleet's rating.
_K_INERTIA, _K_DROOP = -0.2 / 0.3, -0.06 / 0.3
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

    def case(self) -> Case:
        return case_from_table(tomllib.loads(self.text()), self.origin)

    def text(self) -> str:
        grid, network = self.fit.grid, self.network
        assert grid.base_mva is not None
        fleet = self.strength * self.wind_mw / grid.base_mva
        k_inertia, k_droop = (float(f"{fleet * gain:.3g}") for gain in (_K_INERTIA, _K_DROOP))
        loss_mw = float(f"{self.fit.loss_pu * grid.base_mva:.5g}")
        lags = ("governor_time_s", *GOVERNORS[grid.governor])
        limit = "distance from nominal" if self.limit_is_given else "ILLUSTRATIVE: put yours here"
        wind = "output at 12 m/s" if self.wind_is_given else "ILLUSTRATIVE: put yours here"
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
            _key(
                "stored_energy_mws", grid.inertia_s * grid.base_mva, f"H = {grid.inertia_s:.4g} s"
            ),
            "# These are fitted together, so one alone need not match the network's own data.",
            _key("damping", grid.damping, "takes up the governors' quickest response too"),
            *(_key(name, getattr(grid, name)) for name in ("droop", "governor", *lags)),
            "\n[safety]",
            _key("limit_hz", self.limit_hz, limit),
            _key("loss_mw", loss_mw, "fitted: the trip, with the change in losses and load"),
            *([_key("surplus_mw", self.surplus_mw, "see above")] if self.surplus_mw else []),
            _key("margin_hz", self.margin_hz, "carries the gap from the network"),
            "\n[turbine]",
            _key("model", "type3"),
            _key("rating_mw", self.wind_mw, wind),
            "\n# Each mode commands k_inertia * dΔω/dt + k_droop * Δω, in pu, with Δω in Hz.",
            "# The gap was measured with this fleet and these gains; simulate any others.",
            *_mode("1: maximum power, no support", 0, 0),
            *_mode("2: inertia emulation", k_inertia, 0),
            *_mode("3: inertia emulation and primary control", k_inertia, k_droop),
            "\n[supervisor]",
            _key("support", 3, "the mode to switch into"),
            _key("recovery", (2, 1), "the modes it may step down to"),
            "\n" + _commented("[network]", "for 'freqguard simulate --plant andes'"),
            _key("file", network.file),
            *([_key("dynamics", network.dynamics)] if network.dynamics else []),
            _key("trip", network.trip),
            _key("bus", network.bus, "where the fleet's change of power is injected"),
            _key("loads", network.loads),
            _key("step_mw", loss_mw, "the loss that stands for this trip in the model above"),
        ]
        return "\n".join(lines) + "\n"


def _mode(about: str, k_inertia: float, k_droop: float) -> list[str]:
    head = "\n" + _commented("[[modes]]", about)
    return [head, _key("k_inertia", k_inertia), _key("k_droop", k_droop)]


def _key(name: str, value: object, comment: str = "") -> str:
    # Printable text and lists of it are spelt in JSON as they are in TOML.
    shown = f"{value:.8g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return _commented(f"{name} = {shown}", comment)


def _commented(line: str, comment: str) -> str:
    return f"{line:<{_COMMENT_COLUMN - 1}} # {comment}" if comment else line
