"""Options that several commands share, and how their values become settings."""

import os
from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.engines.formats.reader import ReadOptions
    from twinbook.fuzz.settings import Settings
    from twinbook.fuzz.workloads.datasets import Dataset

Json = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]
Verbose = Annotated[
    bool, Option("--verbose", "-v", help="End with every note and list, and not a short verdict.")
]
UntestedFile = Annotated[Path | None, Option("--untested-file", hidden=True)]
"""`nightly` learns through this file what its parts left untested, since they print to the user."""
DATASETS = (
    "single-pair-margin, single-pair-exchange, medium, large, huge, spot-highbal, spot-cancel"
)


def option(usage: str, kind: Any, help: str, default: str = "", **more: Any) -> Parameter:
    """`usage` is a flag and its placeholder, such as `--memory MB`. `default` is only shown in
    the help: an option that is not given is None, so that `[tool.twinbook]` can supply it."""
    flag, _, metavar = usage.partition(" ")
    name = more.pop("name", flag.removeprefix("--").replace("-", "_"))
    about = Option(flag, metavar=metavar or None, help=help, show_default=default or False, **more)
    annotation = Annotated[kind | None, about]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def panel(title: str, *options: Parameter) -> tuple[Parameter, ...]:
    """Options that the help lists under a heading of their own."""
    for each in options:
        each.annotation.__metadata__[0].rich_help_panel = title
    return options


def takes(*options: Parameter) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds options to a command, which receives their values in `**flags`."""

    def add_to(command: Any) -> Any:
        own = [p for p in signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        every = {p.name: p.replace(kind=p.KEYWORD_ONLY) for p in (*options, *own)}
        command.__signature__ = signature(command).replace(parameters=list(every.values()))
        command.__annotations__ = {name: each.annotation for name, each in every.items()}
        return command

    return add_to


ENGINE = option(
    "--engine ENGINE",
    str,
    "The engine to test: file.py:Class, module:Class, the path of a shared library, "
    "exec:COMMAND, or one of twinbook's own: fast, reference or fault:NAME.",
    "the one in pyproject.toml, or else fast",
)
CASES = option("--cases DIR", str, "The folder in which cases are saved.", "regressions")
SEED = option("--seed N", int, "The number from which the streams are generated.", "random")
SHARD = option("--shard I/N", str, "Run part I of a search that is split into N parts, as in 1/4.")
RULES = (
    option("--rules RULES", str, "The rules that define a right answer: a preset or a TOML file."),
    option("--rule NAME=VALUE", list[str], "Set one rule. May be repeated."),
)
IGNORE = option("--ignore FIELD", list[str], "Do not compare this field, such as trade.price.")
LIMITS = panel(
    "Limits of the engine",
    option("--limit NAME=VALUE", list[str], "Keep inputs in a range, such as max_price=65535."),
    option("--without NAME", list[str], "Never send this input, such as duplicate_ids."),
    option("--allow NAME", list[str], "Send an input that is left out by default."),
    IGNORE,
    option("--hang-time TIME", str, "A command that takes longer than this is a hang.", "2s"),
    option("--memory MB", int, "How much memory the engine may use.", "2048"),
)
DATASET = panel(
    "Changing a dataset",
    option("--seed N", int, "Generate it from this seed.", "as published", name="dataset_seed"),
    option("--commands N", int, "How many follow the initial orders.", "as published", min=1),
    option("--avalanche", bool, "Make IOC and fill-or-kill orders sweep much of a side."),
    option("--interleave", bool, "Mix the commands of all the symbols together."),
)
CSV = panel(
    "Reading CSV",
    option("--price-decimals N", int, "The decimal places of a tick.", "the most in the file"),
    option("--qty-decimals N", int, "The decimal places of a lot.", "the most in the file"),
    option("--decimal-mark .|,", str, "The decimal mark, if the file leaves it unclear."),
    option("--encoding NAME", str, "The file's text encoding, such as cp1251."),
    option("--ignore-column NAME", list[str], "Do not read this column. May be repeated."),
)


def settings_from(flags: Mapping[str, Any], **more: Any) -> "Settings":
    from twinbook.fuzz.settings import KEYS, load_settings

    return load_settings({key: flags.get(key.replace("-", "_")) for key in (*KEYS, "shard")} | more)


def reading_from(flags: Mapping[str, Any]) -> "ReadOptions":
    from twinbook.engines.formats.reader import ReadOptions

    names = ("price_decimals", "qty_decimals", "decimal_mark", "encoding")
    ignored = tuple(flags["ignore_column"] or ())
    return ReadOptions(**{name: flags[name] for name in names}, ignore_columns=ignored)


def dataset_from(name: str, flags: Mapping[str, Any]) -> "Dataset":
    from twinbook.fuzz.workloads.datasets import Dataset

    switches = {key: bool(flags[key]) for key in ("avalanche", "interleave")}
    return Dataset(name=name, seed=flags["dataset_seed"], commands=flags["commands"], **switches)


def dataset_or_none(name: str, flags: Mapping[str, Any], *also: str) -> "Dataset | None":
    """For an argument that may instead be a file, or one of the words in `also`."""
    from twinbook.fuzz.workloads.datasets import NAMES

    if name in NAMES:
        return dataset_from(name, flags)
    if name not in also and not os.path.exists(name):
        raise InputError(f"{name}: no such file or dataset; datasets are {DATASETS}")
    if any(flags[each.name] is not None for each in DATASET):
        raise InputError("--seed, --commands, --avalanche and --interleave are for datasets")
    return None
