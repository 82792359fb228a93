"""A page as one HTML file, with plotly.js inside it."""

from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from freqguard.errors import InputError
from freqguard.files.shipped import shipped
from freqguard.reporting.content import Page
from freqguard.reporting.plotting import figure_data

_SIGNATURE = b'<meta name="generator" content="freqguard'


def render_page(page: Page) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("templates") / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["kind"] = lambda block: type(block).__name__
    text = environment.get_template("page.html.j2").render(
        page=page,
        plots={figure.key: figure_data(figure) for figure in page.figures},
        plotly=Markup(get_plotlyjs()) if page.figures else "",
        version=version("freqguard"),
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
    # A file's name need not be valid Unicode.
    return text.encode(errors="backslashreplace")


def check_destination(path: Path) -> None:
    """Only an empty file or an earlier report may be replaced."""
    try:
        with path.open("rb") as stream:
            start = stream.read(1024)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}; name a file, such as report.html"
        ) from None
    if start and _SIGNATURE not in start:
        raise InputError(
            f"{path}: is not a report of freqguard's and would be overwritten; "
            "move it, or choose another name"
        )
