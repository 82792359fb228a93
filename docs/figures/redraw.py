"""Redraw glance.png, the first figure of the four-bus report: python docs/figures/redraw.py"""

import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import freqguard

HERE = Path(__file__).resolve().parent


def main(
    folder: Path = HERE.parents[1] / "generated" / "four_bus", output: Path = HERE / "glance.png"
) -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        result = freqguard.report(folder, Path(scratch, "report.html"))
        if not result:
            raise SystemExit(f"{folder}: {result.verdict}")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 900, "height": 800}, device_scale_factor=2)
        page.goto(result.path.as_uri())
        page.add_style_tag(content=".drawing { padding: 8px 0 } .key { justify-content: center }")
        page.locator("#figure-glance .drawing").screenshot(path=Path(scratch, "shot.png"))
        with Image.open(Path(scratch, "shot.png")) as shot:
            shot.quantize(128, Image.Quantize.MAXCOVERAGE).save(output, optimize=True)


if __name__ == "__main__":
    main()
