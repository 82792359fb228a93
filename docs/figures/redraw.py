"""Redraw glance.png and event.png from generated/uncertain: python docs/figures/redraw.py"""

import shutil
import tempfile
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import freqguard
from freqguard.design.corners import Corners
from freqguard.design.figures import LOSS_AT_S
from freqguard.emit.bundle import read_manifest
from freqguard.reporting import palette
from freqguard.reporting.case.closed_loop import at_weakest
from freqguard.simulation.bench import Bench

HERE = Path(__file__).resolve().parent
EVENT_S = 25.0


def glance(folder: Path) -> bytes:
    """The report's first figure."""
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        result = freqguard.report(folder, Path(scratch, "report.html"))
        if not result:
            raise SystemExit(f"{folder}: {result.verdict}")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 800}, device_scale_factor=2)
        page.goto(result.path.as_uri())
        page.wait_for_selector("html[data-drawn]", state="attached")
        page.add_style_tag(content=".drawing { padding: 8px 0 } .key { justify-content: center }")
        return page.locator("#figure-glance .drawing").screenshot()


def event(folder: Path) -> bytes:
    """The worked event of docs/supervisor.md, whose three stages are numbered as there."""
    corners = Corners(Bench.of(folder, None).design, read_manifest(folder).corners)
    simulate = at_weakest(corners, True, lambda **options: freqguard.simulate(folder, **options))
    run = simulate(loss=corners.case.safety.loss_pu, duration_s=EVENT_S, compare=True)
    trace, bare = run.trace, run.comparisons[0].trace
    figure = Figure((7.5, 5.2), layout="constrained")
    frequency, mode, power = rows = figure.subplots(3, sharex=True, height_ratios=(5, 2, 3))
    frequency.plot(trace.time_s, trace.frequency_hz, color=palette.BLUE, label="supervisor")
    frequency.plot(bare.time_s, bare.frequency_hz, ":", color=palette.BLACK, label="no support")
    if widest := run.widest_deadband:
        fixed, look = widest.trace, {"color": palette.GREEN, "linewidth": 1, "zorder": 1}
        frequency.plot(fixed.time_s, fixed.frequency_hz, label=widest.policy, **look)
        power.plot(fixed.time_s, fixed.power_pu[:, 0], **look)
    frequency.axhline(run.limits_hz[0], linestyle="--", color=palette.VERMILION, label="limit")
    frequency.set(ylabel="frequency (Hz)")
    frequency.legend(frameon=False, loc="upper right")
    mode.step(trace.time_s, trace.mode, where="post", color=palette.BLUE)
    mode.set(ylabel="mode", yticks=corners.models[0].numbers)
    mode.margins(y=0.2)
    power.axhline(0, color=palette.GREY, linewidth=0.8)
    power.plot(trace.time_s, trace.power_pu[:, 0], color=palette.BLUE)
    power.set(ylabel="added turbine\npower (pu)", xlabel="time (s)", xlim=(0, EVENT_S))
    edges = (LOSS_AT_S, run.switches[0].time_s, run.switches[1].time_s, EVENT_S)
    for axes in rows:
        axes.axvspan(edges[1], edges[2], color=palette.SKY, alpha=0.25, linewidth=0)
        axes.axvline(edges[0], color=palette.GREY, linewidth=0.8)
        axes.spines[["top", "right"]].set_visible(False)
    for n, words in enumerate(("waits", "supports", "steps down, and the rotor recovers")):
        place = (edges[n] + edges[n + 1]) / 2, 1.03
        above = frequency.get_xaxis_transform()
        frequency.text(*place, f"{n + 1}. {words}", transform=above, ha="center", size=9)
    figure.align_ylabels()
    figure.savefig(stream := BytesIO(), format="png", dpi=160)
    return stream.getvalue()


def main(folder: Path = HERE.parents[1] / "generated" / "uncertain", output: Path = HERE) -> None:
    for draw in (glance, event):
        with Image.open(BytesIO(draw(folder))) as picture:
            few = picture.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
        few.save(output / f"{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    main()
