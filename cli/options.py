"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Engine = Annotated[
    str | None,
    Option(
        "--engine",
        metavar="ENGINE",
        help="fast (the default), reference, fault:NAME, file.py:Class or module:Class.",
    ),
]
RulesName = Annotated[
    str | None,
    Option("--rules", metavar="RULES", help="A preset or a TOML file."),
]
RuleSettings = Annotated[
    list[str] | None,
    Option("--rule", metavar="NAME=VALUE", help="Set one rule. May be repeated."),
]
Cases = Annotated[
    Path | None,
    Option("--cases", metavar="DIR", help="Where cases are saved.", show_default="regressions"),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]

_READING = "Reading CSV"
PriceDecimals = Annotated[
    int | None,
    Option(
        metavar="N",
        help="Decimals in a tick.",
        show_default="the most in the file",
        rich_help_panel=_READING,
    ),
]
QtyDecimals = Annotated[
    int | None,
    Option(
        metavar="N",
        help="Decimals in a lot.",
        show_default="the most in the file",
        rich_help_panel=_READING,
    ),
]
DecimalMark = Annotated[
    str | None, Option(metavar=".|,", help="Where the file is ambiguous.", rich_help_panel=_READING)
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="A code page, such as cp1251.", rich_help_panel=_READING),
]
IgnoreColumns = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="Leave a column unread. May be repeated.", rich_help_panel=_READING
    ),
]
