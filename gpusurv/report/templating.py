"""The templates of the HTML report."""

from pathlib import Path

import jinja2

from gpusurv.common import text
from gpusurv.report import words

TEMPLATES = Path(__file__).with_name("templates")


def environment() -> jinja2.Environment:
    """It escapes every value, so that users' text stays text."""
    found = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters.update(
        number=text.number,
        rough=text.rough,
        limits=text.limits,
        some=text.some,
        plural=text.plural,
        expected=words.expected,
        top_of_range=words.top_of_range,
    )
    return found
