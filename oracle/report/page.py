"""The report as one HTML file. All of it is laid out here, so no number passes through a script."""

import base64
import hashlib
import shlex
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from twinbook.oracle.explain.display import (
    exchange_lines,
    needs_mismatches,
    notes_on,
    notes_on_suspects,
)
from twinbook.oracle.explain.wording import counted, elided, rules_words
from twinbook.oracle.report.report import Report, engine_of, inert
from twinbook.oracle.report.steps import steps_of


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def html_page(report: Report) -> str:
    environment = Environment(
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else inert(value),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = (
        counted,
        elided,
        engine_of,
        exchange_lines,
        needs_mismatches,
        notes_on,
        rules_words,
        notes_on_suspects,
        steps_of,
    )
    environment.globals.update({helper.__name__: helper for helper in helpers})
    environment.filters.update(grouped="{:,}".format, shell=shlex.join, digest=_digest)
    style, script = Markup(_asset("report.css")), Markup(_asset("report.js"))
    template = environment.from_string(_asset("report.html"))
    return template.render(report=report, style=style, script=script) + "\n"
