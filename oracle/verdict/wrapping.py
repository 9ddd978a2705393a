"""Fits the verdict's sentences and lists to the terminal."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

from twinbook.oracle.explain.wording import printable

USUAL_WIDTH, _LEAST_WIDTH = 80, 40
_GLUE = "\0"  # stands for a space at which a line must not break
# A command runs to the end of its sentence, and a flag keeps the word after it.
_TO_BE_COPIED = r"twinbook (?:fuzz|replay|probe|known) .*|(?<!\S)--[a-z][a-z-]* \S+"


def terminal_width() -> int:
    if not sys.stdout.isatty():
        return USUAL_WIDTH
    return max(_LEAST_WIDTH, shutil.get_terminal_size().columns)


def wrapped(text: str, width: int, opening: str = "", whole: Iterable[str] = ()) -> list[str]:
    """Breaks only between words, and never inside a flag, a command or one of `whole`.

    Later lines are indented as far as the `opening`, or by two spaces if there is none.
    """
    text = printable(text)
    unbroken = [re.escape(printable(each)) for each in sorted(whole, key=len, reverse=True)]
    pattern = "|".join([_TO_BE_COPIED, *unbroken])
    glued = re.sub(pattern, lambda match: match[0].replace(" ", _GLUE), text)
    lines = textwrap.wrap(
        glued,
        width,
        initial_indent=opening,
        subsequent_indent=" " * (len(opening) or len(text) - len(text.lstrip()) + 2),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(_GLUE, " ") for line in lines]


def one_line(title: str, names: Sequence[str], width: int) -> str:
    """As many of the names as fit, and at least one. The rest are counted."""
    for count in range(len(names), 0, -1):
        *most, last = [*names[:count], *[f"{len(names) - count} more"] * (count < len(names))]
        line = f"{title}: {', '.join(most)}{' and ' * bool(most)}{last}."
        if len(line) <= width:
            break
    return line
