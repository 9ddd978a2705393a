"""What a run is to do: flags first, then `[tool.twinbook]` in pyproject.toml, then defaults."""

import inspect
import math
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from attrs import Factory, frozen

from twinbook.engines.adapters.engine_names import COMMAND_SCHEMES
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.formats.rules_file import load_rules, with_settings
from twinbook.engines.model.rules import PRESETS, Rules
from twinbook.engines.model.scope import RANGES, Limits
from twinbook.fuzz.campaign.pyproject import nearest_pyproject, read_pyproject

if TYPE_CHECKING:
    from twinbook.fuzz.campaign.line_meter import LineMeter

_UNITS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600}
_MOST_MEGABYTES, _MOST_JOBS = 2**40, 4096
KEYS: dict[str, Any] = {
    "engine": str,
    "rules": str,
    "rule": dict,
    "seed": int,
    "time": str | int | float,
    "jobs": int,
    "cases": str,
    "limit": dict,
    "without": list,
    "allow": list,
    "ignore": list,
    "hang-time": str | int | float,
    "memory": int,
}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def random_seed() -> int:
    return secrets.randbelow(10**9)


@frozen(kw_only=True)
class Settings:
    engine: Any = "fast"
    rules: Rules | None = None  # None leaves the choice to twinbook
    seed: int = Factory(random_seed)
    seconds: float = 60
    jobs: int = Factory(usable_cores)
    cases: Path = Path("regressions")
    profiles: tuple[str, ...] = ()  # empty means all
    limits: Limits = Factory(Limits)  # on top of those that the engine declares
    resource_limits: ResourceLimits = Factory(ResourceLimits)
    shrink_seconds: float = 20
    shard: tuple[int, int] = (1, 1)  # this shard's number, and how many there are
    streams: float = math.inf  # stop after this many
    commands: float = math.inf  # or after this many commands
    findings: float = math.inf  # or after this many
    rule_changes: tuple[str, ...] = ()  # each `--rule`, if no `--rules` was given
    is_engine_named: bool = True  # False if it is the default
    given_flags: tuple[str, ...] = ()  # those that a replay must repeat, as they were typed
    line_meter: "LineMeter | None" = None  # only with `--coverage`

    @property
    def engine_name(self) -> str:
        if isinstance(self.engine, str | os.PathLike):
            return str(os.fspath(self.engine))
        return (self.engine if isinstance(self.engine, type) else type(self.engine)).__name__

    @property
    def seed_of_shard(self) -> int:
        """No two of N shards get the same number, even if they were given different seeds."""
        index, count = self.shard
        return self.seed * count + index - 1

    def rules_over(self, base: Rules) -> Rules:
        """The rules that were named, or else `base` with each `--rule` on top."""
        if self.rules and not self.rule_changes:
            return self.rules
        return with_settings(base, self.rule_changes)

    def replay_flags(self, with_cases: bool = True) -> list[str]:
        """What `twinbook replay` needs in order to run a case as this run did."""
        engine, limits, resource_limits = self.engine, self.limits, self.resource_limits
        if isinstance(engine, type):
            engine = f"{os.path.relpath(inspect.getfile(engine))}:{engine.__qualname__}"
        flags = ["--engine", str(engine)] if self.is_engine_named else []
        flags += [f"--limit={name}={value}" for name, value in limits.ranges().items()]
        flags += [f"--without={name}" for name in sorted(limits.without)]
        flags += [f"--allow={name}" for name in sorted(limits.allow)]
        flags += [f"--ignore={name}" for name in sorted(limits.ignore)]
        given = {flag.partition("=")[0] for flag in self.given_flags}
        if resource_limits.seconds != ResourceLimits().seconds and "--hang-time" not in given:
            flags.append(f"--hang-time={resource_limits.seconds:f}".rstrip("0").rstrip(".") + "s")
        if resource_limits.megabytes != ResourceLimits().megabytes and "--memory" not in given:
            flags.append(f"--memory={resource_limits.megabytes}")
        return flags + [f for f in self.given_flags if with_cases or not f.startswith("--cases=")]


def parse_duration(text: str | float) -> float:
    """Seconds, from `90`, `30s`, `5m` or `2h`."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|m|h|)\s*", str(text).lower())
    seconds = float(match[1]) * _UNITS[match[2]] if match else 0
    if not 0 < seconds < math.inf:
        raise InputError(f"{text!r} is not a time above zero, such as 30s, 5m or 2h")
    return seconds


def _parse_shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"{text!r} is not a shard: give I/N, with I from 1 to N, such as 2/4")
    return int(match[1]), int(match[2])


def project_defaults(start: Path) -> dict[str, Any]:
    """`[tool.twinbook]` of the nearest pyproject.toml, with its paths made relative to here."""
    file = nearest_pyproject(start)
    if file is None:
        return {}
    _, table = read_pyproject(file)
    for key, value in table.items():
        if key not in KEYS:
            raise InputError(f"{file}: [tool.twinbook] has no key {key!r}; try {', '.join(KEYS)}")
        if isinstance(value, bool) or not isinstance(value, KEYS[key]) or "\0" in str(value):
            raise InputError(f"{file}: [tool.twinbook] {key} cannot be {value!r}")
    base = Path(os.path.relpath(file.parent))
    defaults = {"cases": "regressions", **table}
    defaults["cases"] = base / defaults["cases"]
    if defaults.get("rules", "default") not in PRESETS:
        defaults["rules"] = str(base / defaults["rules"])
    if re.search(r"\.py:\w+$|\.(so|dylib)$", engine := defaults.get("engine", "")):
        is_command = engine.partition(":")[0] in COMMAND_SCHEMES
        defaults["engine"] = engine if is_command else str(base / engine)
    return defaults


def _limits(source: dict[str, Any]) -> Limits:
    """Takes its keys out of `source`. Names may be separated by commas."""
    ranges = source.pop("limit", {})
    if not isinstance(ranges, dict):
        pairs = (setting.partition("=")[::2] for setting in ranges)
        ranges = {
            n.strip(): int(v) if re.fullmatch(r"\s*-?\d(_?\d){0,40}\s*", v) else v for n, v in pairs
        }
    for name in ranges.keys() - set(RANGES):
        raise InputError(f"no limit named {name!r}; choose from {', '.join(RANGES)}")
    without, allow, ignore = (
        frozenset(name.strip() for names in source.pop(key, ()) for name in str(names).split(","))
        for key in ("without", "allow", "ignore")
    )
    return Limits(**ranges, without=without, allow=allow, ignore=ignore)


def _flags_to_repeat(given: Mapping[str, Any]) -> tuple[str, ...]:
    """The rules and the folder of cases decide the conventions, and so what an engine is sent."""
    flags = [f"--{key}={given[key]}" for key in ("hang-time", "memory", "cases") if key in given]
    rules, changes = given.get("rules"), list(given.get("rule", ()))
    if isinstance(rules, Rules):
        changes[:0] = [f"{name}={value}" for name, value in rules.departures().items()]
        rules = "default"
    flags += [f"--rules={rules}"] if rules else []
    return (*flags, *(f"--rule={change}" for change in changes))


def load_settings(
    flags: Mapping[str, Any], start: Path | None = None, fresh_seed: int | None = None
) -> Settings:
    """`flags` has the keys of `[tool.twinbook]`, with `rule` and `limit` lists of NAME=VALUE.

    It may also have `shard` as I/N, and fields of `Settings`. None means that a flag was not given.
    """
    defaults = project_defaults(start or Path.cwd())
    given = {key: value for key, value in flags.items() if value is not None}
    given["given_flags"] = _flags_to_repeat(given)
    changes = [f"{name}={value}" for name, value in defaults.pop("rule", {}).items()]
    changes = [*([] if "rules" in given else changes), *given.pop("rule", ())]
    limits = _limits(defaults).then(_limits(given))
    chosen: dict[str, Any] = (
        {"limits": limits} | ({} if fresh_seed is None else {"seed": fresh_seed}) | defaults | given
    )
    chosen["is_engine_named"] = "engine" in chosen
    rules = chosen.pop("rules", None)
    if rules is not None or changes:
        base = rules if isinstance(rules, Rules) else load_rules(str(rules or "default"))
        chosen["rules"] = with_settings(base, changes)
        chosen["rule_changes"] = tuple(changes) if rules is None else ()
    if "time" in chosen:
        chosen["seconds"] = parse_duration(chosen.pop("time"))
    resource_limits = ResourceLimits()
    chosen["resource_limits"] = ResourceLimits(
        seconds=parse_duration(chosen.pop("hang-time", resource_limits.seconds)),
        megabytes=chosen.pop("memory", resource_limits.megabytes),
    )
    if not 1 <= chosen["resource_limits"].megabytes <= _MOST_MEGABYTES:
        raise InputError(f"memory must be 1 megabyte or more, and at most {_MOST_MEGABYTES:,}")
    if "shard" in chosen:
        chosen["shard"] = _parse_shard(chosen["shard"])
    if "cases" in chosen:
        chosen["cases"] = Path(chosen["cases"])
    if chosen.get("jobs", 1) < 1:
        raise InputError(f"jobs must be 1 or more, not {chosen['jobs']}")
    if chosen.get("jobs", 1) > _MOST_JOBS:
        raise InputError(f"jobs must be at most {_MOST_JOBS:,}, not {chosen['jobs']}")
    return Settings(**chosen)
