"""Reading [[modes]]: gains on the system base, or as engineers state them for one source."""

from collections.abc import Sequence

from freqguard.case import keys
from freqguard.case.data import Grid, Mode, Source
from freqguard.case.section import Section


def read_mode(section: Section, sources: Sequence[Source], grid: Grid) -> Mode:
    section.refuse_unknown()

    def per_source(name: str) -> tuple[float, ...]:
        given = section.one_of(name, *keys.FORMS[name])
        values = section.numbers(given) if given in section else (0.0,)
        if values == (0.0,):
            return values * len(sources)
        if len(values) != len(sources):
            what = "boost" if name == "boost_pu" else "gain"
            section.fail(given, f"needs one {what} per source: {len(sources)}, not {len(values)}")
        return tuple(
            section.converted(given, name, per_unit(given, value, number)) if value else 0.0
            for number, value in enumerate(values)
        )

    def per_unit(given: str, value: float, number: int) -> float:
        match given:
            case "emulated_inertia_s":
                return -2 * value * rating(given, number) / grid.nominal_hz
            case "droop_percent":
                return -100 * rating(given, number) / (value * grid.nominal_hz)
            case "response_mw_per_hz":
                return -value / section.base_for(given, grid.base_mva)
            case "boost_mw":
                return value / section.base_for(given, grid.base_mva)
            case "boost_percent":
                return value * rating(given, number) / 100
        return value

    def rating(given: str, number: int) -> float:
        if (rating_pu := sources[number].rating_pu) is None:
            section.fail(
                given,
                f"is on its source's rating; give source {number + 1} a rating_mw or rating_pu",
            )
        return rating_pu

    deadbands = section.numbers("deadband_hz") if "deadband_hz" in section else (0.0,)
    if len(deadbands) not in (1, len(sources)):
        section.fail("deadband_hz", "expected one number, or one for each source; it has no range")
    k_inertia, k_droop, boost_pu = map(per_source, ("k_inertia", "k_droop", "boost_pu"))
    return Mode(k_inertia, k_droop, boost_pu, deadbands * (len(sources) // len(deadbands)))
