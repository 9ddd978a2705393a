"""What the verdict says about the lines of the engine that a run did not reach."""

import os
from collections.abc import Sequence

from twinbook.oracle.explain.wording import counted
from twinbook.oracle.report.line_coverage import Extent, Gap, LineCoverage

_MOST_GAPS, _MOST_NAMED_FILES = 5, 2


def line_coverage_words(coverage: LineCoverage, written: Sequence[str], verbose: bool) -> list[str]:
    paths = [file.path for file in coverage.files]
    root = os.path.commonpath(list(map(os.path.dirname, paths)))
    names = {path: os.path.relpath(path, root) for path in paths}
    where = " and ".join(names.values())
    if len(paths) > _MOST_NAMED_FILES:
        where = counted(len(paths), "file")
    share = f"{coverage.reached:,} of {counted(coverage.lines, 'line')} ({coverage.percent:g}%)"
    adapters = ", ".join(map(os.path.basename, coverage.adapters))
    lines = [f"Reached {share} in {where}{f', not counting {adapters}' * bool(adapters)}."]
    gaps = [gap for file in coverage.files for gap in file.gaps()]
    if verbose:
        shown = sorted(gaps)
        names = {path: _nearby(path) for path in paths}
    else:
        shown = _most_telling(gaps)
        # A file's name is enough to find it, unless another file shares it.
        bare = list(map(os.path.basename, paths))
        names |= {
            path: name for path, name in zip(paths, bare, strict=True) if bare.count(name) == 1
        }
    lines += ["Never reached:"] * bool(gaps)
    lines += [f"  {_gap_words(gap, names[gap.file])}" for gap in shown]
    if rest := sum(gap.lines for gap in gaps) - sum(gap.lines for gap in shown):
        whole = sum(gap.extent == Extent.FUNCTION for gap in gaps if gap not in shown)
        among = f", with {counted(whole, 'whole function')}" * bool(whole)
        lines.append(f"  and {counted(rest, 'more line')}{among}; --verbose lists them")
    return [*lines, *coverage.caveats, f"Wrote {' and '.join(written)}."]


def _most_telling(gaps: list[Gap]) -> list[Gap]:
    """Whole functions come first, but the gaps in code that did run always get some room."""
    gaps = sorted(gaps, key=lambda gap: (gap.extent != Extent.FUNCTION, -gap.lines))
    whole = [gap for gap in gaps if gap.extent != Extent.LINES]
    parts = [gap for gap in gaps if gap.extent == Extent.LINES]
    room = _MOST_GAPS - min(len(parts), _MOST_GAPS // 2)
    return [*whole[:room], *parts][:_MOST_GAPS]


def _gap_words(gap: Gap, file: str) -> str:
    if gap.extent == Extent.FILE:
        return f"{file}: the whole file ({counted(gap.lines, 'line')})"
    place = f"{file}:{gap.first}" + f"-{gap.last}" * (gap.last > gap.first)
    if gap.extent == Extent.FUNCTION:
        return f"{place}: all of {gap.function}"
    return f"{place}: in {gap.function}" if gap.function else place


def _nearby(path: str) -> str:
    relative = os.path.relpath(path)
    return path if relative.startswith(os.pardir) else relative
