"""The Jinja environment. Templates lay out text; decisions are made before rendering."""

import hashlib
import textwrap
from functools import cache

import jinja2

from freqguard.emit import literals
from freqguard.emit.columns import fit_columns
from freqguard.files.shipped import shipped


def render(template_name: str, /, **context: object) -> str:
    """Fill a template. Every public function of `literals` is a filter there, and so is `wrap`."""
    text = _environment().get_template(template_name).render(context)
    return fit_columns(text) if template_name.endswith((".c.j2", ".h.j2", ".inc.j2")) else text


def render_jitted(template_name: str, /, **context: object) -> str:
    """Fill a numba module's template, with a hash of its own text as `identity`.

    numba's cache knows a function by its name, so the names must follow the whole text.
    """
    mark = "\0"
    text = render(template_name, identity=mark, **context)
    return text.replace(mark, hashlib.sha256(text.encode()).hexdigest()[:16])


def wrap(text: str, prefix: str = "", hanging: int = 0) -> str:
    """Break a paragraph into lines that each start with `prefix`."""
    return textwrap.fill(
        text,
        literals.WIDTH,
        initial_indent=prefix,
        subsequent_indent=prefix + " " * hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        literal=literals.literal,
        literal_lines=literals.literal_lines,
        initialiser=literals.initialiser,
        comment=literals.comment,
        c_string=literals.c_string,
        python_string=literals.python_string,
        markdown=literals.markdown,
        wrap=wrap,
        nonzero=lambda values: [place for place, value in enumerate(values) if value],
    )
    return environment
