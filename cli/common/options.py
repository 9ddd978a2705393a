"""Options that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from twinbook.engines.formats.reader import ReadOptions
    from twinbook.fuzz.settings import Settings

Engine = Annotated[
    str | None,
    Option(
        "--engine",
        metavar="ENGINE",
        help="file.py:Class, module:Class, the path of a shared library, exec:COMMAND, or one "
        "of twinbook's own: fast, reference or fault:NAME.",
        show_default="the project's, or else fast",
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
Shard = Annotated[
    str | None,
    Option(metavar="I/N", help="One of N runs that share a seed and no stream, from 1/N."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]

_LIMITS = "What the engine is sent and held to"
Limit = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="A range, such as max_price=65535.", rich_help_panel=_LIMITS),
]
Without = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Never send this, such as duplicate_ids.", rich_help_panel=_LIMITS),
]
Allow = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="Send this although it is left out by default, such as duplicate_ids to a library.",
        rich_help_panel=_LIMITS,
    ),
]
Ignore = Annotated[
    list[str] | None,
    Option(
        metavar="FIELD", help="Do not compare this, such as trade.price.", rich_help_panel=_LIMITS
    ),
]
HangTime = Annotated[
    str | None,
    Option(
        metavar="TIME",
        help="How long one command may take.",
        show_default="2s",
        rich_help_panel=_LIMITS,
    ),
]
Memory = Annotated[
    int | None,
    Option(
        metavar="MB",
        help="How much the engine may use.",
        show_default="2048",
        rich_help_panel=_LIMITS,
    ),
]

DATASETS = (
    "single-pair-margin, single-pair-exchange, medium, large, huge, spot-highbal, spot-cancel"
)
_DATASET = "Shaping a dataset"
DatasetSeed = Annotated[
    int | None, Option("--seed", metavar="N", show_default="as published", rich_help_panel=_DATASET)
]
DatasetCommands = Annotated[
    int | None,
    Option(
        metavar="N",
        min=1,
        help="After the fill.",
        show_default="as published",
        rich_help_panel=_DATASET,
    ),
]
Avalanche = Annotated[
    bool,
    Option("--avalanche", help="Instant orders sweep much of a side.", rich_help_panel=_DATASET),
]
Interleave = Annotated[
    bool, Option("--interleave", help="Merge the symbols' flows.", rich_help_panel=_DATASET)
]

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


def settings_from(parameters: Mapping[str, Any], **more: Any) -> "Settings":
    """Settings from a command's own parameters, which are named as in `[tool.twinbook]`."""
    from twinbook.fuzz.settings import KEYS, load_settings

    return load_settings({key: parameters.get(key.replace("-", "_")) for key in KEYS} | more)


def shard_from(text: str | None) -> tuple[int, int] | None:
    from twinbook.fuzz.settings import parse_shard

    return None if text is None else parse_shard(text)


def reading_from(parameters: Mapping[str, Any]) -> "ReadOptions":
    from twinbook.engines.formats.reader import ReadOptions

    names = ("price_decimals", "qty_decimals", "decimal_mark", "encoding")
    ignored = tuple(parameters["ignore_column"] or ())
    return ReadOptions(**{name: parameters[name] for name in names}, ignore_columns=ignored)
