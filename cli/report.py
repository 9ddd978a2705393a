"""`twinbook report`."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import attrs
from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import finding_json, notice
from twinbook.engines.errors import InputError
from twinbook.oracle.verdict.wrapping import terminal_width, wrapped

_PATHS = Argument(help="Campaign files, case files or folders.", show_default="the saved cases")


@options.takes(
    options.option("--engine ENGINE", str, "Run the cases on this engine, to see which are fixed."),
    options.CASES,
)
def report(
    paths: Annotated[list[Path] | None, _PATHS] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The HTML page.")] = Path("report.html"),
    junit: Annotated[Path | None, Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    summary: Annotated[Path | None, Option(metavar="FILE", help="Also write Markdown.")] = None,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Write campaigns and cases as one HTML page. The exit status is 0 whatever the verdict."""
    paths = paths or [options.settings_from(flags).cases]

    from twinbook.engines.formats.durable import write_whole
    from twinbook.fuzz.campaign.replay import recheck_on
    from twinbook.oracle.explain.wording import elided
    from twinbook.oracle.report.junit import junit_xml
    from twinbook.oracle.report.page import html_page
    from twinbook.oracle.report.reading import format_of, read_report
    from twinbook.oracle.report.report import inert
    from twinbook.oracle.report.summary import markdown_summary

    forms = ((out, html_page), (junit, junit_xml), (summary, markdown_summary))
    outputs = [(path, form) for path, form in forms if path]
    if len({path.resolve() for path, _ in outputs}) < len(outputs):
        raise InputError("give --out, --junit and --summary a file each")
    for path, _ in outputs:
        if os.path.exists(path) and not path.is_file():
            raise InputError(f"{path}: cannot be written: not an ordinary file")
        if kind := format_of(path):
            raise InputError(f"{path}: is a {kind} file, and would be overwritten")
    found = read_report(
        paths, recheck_on(options.settings_from(flags)) if flags["engine"] else None
    )
    for path, form in outputs:
        write_whole(path.resolve(), form(found))
    caveats = [f"{words} {'; '.join(names)}".strip() for words, names in found.caveats]
    if as_json:
        figures = {
            "status": found.status,
            "verdict": found.verdict,
            "engine": ", ".join(found.engines),
            "caveats": caveats,
            "campaigns": len(found.campaigns),
            **attrs.asdict(found.tally),
            "left_out": found.left_out,
            "situations": found.situations,
            "never_reached": found.never_reached,
            "findings": [finding_json(finding) for finding in found.findings],
            "fixed": [str(finding.path) for finding in found.fixed],
            "lost": [str(path) for path in found.lost],
            "files": [str(path) for path, _ in outputs],
        }
        print(json.dumps(figures))
    else:
        notice(*map(inert, caveats))
        print(*wrapped(f"{found.verdict}: {found.extent}", terminal_width()), sep="\n")
        for line in (*elided(found.engine_lines, 5, 0), *found.fixed_lines):
            print(inert(line))
        print(inert(f"Wrote {', '.join(str(path) for path, _ in outputs)}"))
