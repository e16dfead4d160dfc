"""Filling in the HTML templates."""

import functools
import re

import jinja2

from grazer.report.texts import SUPERSCRIPTS, counted
from grazer.report.verdict import size_text

_EXPONENT = re.compile(r"(?<=\d)e([-+]\d\d+)\b")


def typeset(text: str) -> str:
    """Return the text with powers of ten as in print: 7.3e+04 becomes 7.3 × 10⁴."""
    # The spaces do not break, so that a number stays on one line.
    return _EXPONENT.sub(
        lambda power: f"\u00a0×\u00a010{str(int(power[1])).translate(SUPERSCRIPTS)}", text
    )


@functools.cache
def template(name: str) -> jinja2.Template:
    """Return a template of report/templates/, compiled."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("grazer.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(typeset=typeset, counted=counted, size_text=size_text)
    return environment.get_template(name)


def filled(name: str, **variables: object) -> str:
    """Return the template with these variables, whose text is escaped."""
    return template(name).render(**variables)
