"""Reads campaign and case files into one report. Nothing that a file names is ever run."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import msgspec

from twinbook.engines.errors import InputError
from twinbook.engines.formats.source import open_source
from twinbook.engines.formats.text import Text
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.evidence import Evidence
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.report.report import Caveat, Report, engine_of
from twinbook.oracle.verdict.campaign_file import CampaignFile, read_campaign

_MARK = re.compile(rb'"twinbook"\s*:\s*"(case|campaign)"')
_UNFOUND = "Found by none of these campaigns, and shown as saved, so they may no longer fail:"
_OTHER_ENGINE = "Found again, but first saved for another engine, whose answers are the ones shown:"
_COPY = "Not counted, because another file holds the same search:"
_OTHER_FILE = "Left out, because they are neither campaign files nor case files:"


def format_of(path: Path) -> str | None:
    """Whether a file says that it is a "case" or a "campaign". A pipe is never read."""
    if not os.path.isfile(path):
        return None
    try:
        with open_source(path) as source:
            marks = (_MARK.search(block.data) for block in Text(source).blocks())
            return next((mark[1].decode() for mark in marks if mark), None)
    except InputError:
        return None


class Recheck(NamedTuple):
    """An engine that the user named, and a way to run cases on it."""

    engine: str
    run: Callable[[list[Path]], tuple[list[Path], list[Finding]]]
    """Gives the cases that it has fixed, and its own cases that still fail in the same way."""


def read_report(paths: Sequence[Path], recheck: Recheck | None = None) -> Report:
    files: dict[str | None, list[Path]] = {"campaign": [], "case": [], None: []}
    for path, kind in {path.resolve(): (path, kind) for path, kind in _files(paths)}.values():
        files[kind].append(path)
    if not files["campaign"] and not files["case"]:
        where = ", ".join(map(str, paths))
        raise InputError(f"{where}: no campaign or case files, so there is nothing to report")
    campaigns = {path: read_campaign(path) for path in files["campaign"]}
    named = {case: each.engine for p, each in campaigns.items() for case in each.case_paths(p)}
    cases = {path.resolve(): _finding(path) for path in files["case"]}
    lost = {}
    for path in named:
        try:
            if format_of(path) != "case":
                raise InputError(f"{_short(path)}: missing, or not a case file")
            cases[path.resolve()] = cases.get(path.resolve()) or _finding(path)
        except InputError as error:
            lost[path.name] = _short(path), str(error)
    # A case is named by its content, so one that was moved or renamed is still the same one.
    loaded = {name for f in cases.values() for name in (f.path.name, f.case.file_name)}
    finders = {
        cases[path.resolve()].case.file_name if path.name not in lost else path.name: engine
        for path, engine in named.items()
        if path.name not in lost or path.name in loaded
    }
    latest = _latest(campaigns)
    for own_path, campaign in latest.items():
        for path in campaign.case_paths(own_path):
            if path.name not in lost and (finding := cases.get(path.resolve())):
                case = campaign.with_evidence(own_path, path, finding.case)
                cases[path.resolve()] = attrs.evolve(finding, case=case)
    passed = [case for path, each in latest.items() for case in each.fixed_paths(path)]
    fixed = _fixed([path for path in passed if path.name not in finders], cases.values())
    if recheck:
        passed, failing = recheck.run(list(cases))
        fixed |= _fixed(passed, ())
        for fresh in failing:
            saved = cases[fresh.path]
            case = Evidence.of(fresh.case).added_to(saved.case)
            other = case.same_bug_as and str(_short(Path(case.same_bug_as)))
            cases[fresh.path] = attrs.evolve(saved, case=attrs.evolve(case, same_bug_as=other))
    findings = [f for f in _once_each(cases.values()) if f.case.file_name not in fixed]
    flags = {each.engine: each.replay_flags for each in latest.values() if each.replay_flags}
    unfound = [f.path for f in findings if campaigns and f.case.file_name not in finders]
    moved = [
        f.path for f in findings if finders.get(f.case.file_name) not in (None, engine_of(f.case))
    ]
    copies = [path for path in campaigns if path not in latest]
    remarks = {_UNFOUND: unfound, _OTHER_ENGINE: moved, _COPY: copies, _OTHER_FILE: files[None]}
    return Report(
        sorted(latest.values(), key=lambda each: (each.engine, each.shard, each.seed)),
        findings,
        dict(entry for name, entry in lost.items() if name not in loaded),
        [Caveat(words, [str(_short(p)) for p in some]) for words, some in remarks.items() if some],
        list(fixed.values()),
        {name: flags[engine] for name, engine in finders.items() if engine in flags},
        recheck.engine if recheck else None,
    )


def _fixed(paths: Iterable[Path], loaded: Iterable[Finding]) -> dict[str, Finding]:
    """Each is read again, since its mark may have been taken off after the run."""
    by_name = {finding.path.name: finding for finding in loaded}
    found = (_finding(p) if format_of(p) == "case" else by_name.get(p.name) for p in paths)
    return {finding.case.file_name: finding for finding in _once_each(filter(None, found))}


def _files(paths: Iterable[Path]) -> Iterator[tuple[Path, str | None]]:
    for path in paths:
        if path.is_dir():
            found = (file for file in CaseFolder(path).paths() if file.is_file())
            yield from ((file, format_of(file)) for file in found)
        elif kind := format_of(path):
            yield path, kind
        elif path.exists():
            raise InputError(f"{path}: cannot be read as a campaign file or a case file")
        else:
            raise InputError(f"{path}: no such file or folder")


def _short(path: Path) -> Path:
    """A report is passed around, so it names files from the working folder where it can."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _finding(path: Path) -> Finding:
    return Finding(read_case(path), _short(path), "engine")


def _once_each(findings: Iterable[Finding]) -> list[Finding]:
    """New ones first. A case is known only if all its copies are."""
    kept: dict[str, Finding] = {}
    for finding in sorted(findings, key=lambda f: (f.case.known, not f.case.minimal, f.path.name)):
        kept.setdefault(finding.case.file_name, finding)
    return list(kept.values())


def _latest(campaigns: dict[Path, CampaignFile]) -> dict[Path, CampaignFile]:
    """Copies of one search ran the same streams, so only the one that came furthest counts."""
    searches = {}
    for path, each in sorted(campaigns.items(), key=lambda c: (c[1].streams, c[1].finished)):
        searches[msgspec.json.encode(each.search)] = path
    return {path: campaigns[path] for path in searches.values()}
