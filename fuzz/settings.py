"""What a run is to do: flags first, then `[tool.twinbook]` in pyproject.toml, then defaults."""

import math
import os
import re
import secrets
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from attrs import Factory, frozen

from twinbook.engines.errors import InputError
from twinbook.engines.rules import PRESETS, Rules
from twinbook.oracle.rules_file import load_rules, with_settings

_UNITS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600}
_KEYS: dict[str, Any] = {
    "engine": str,
    "rules": str,
    "rule": dict,
    "seed": int,
    "time": str | int | float,
    "jobs": int,
    "cases": str,
}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@frozen(kw_only=True)
class Settings:
    engine: Any = "fast"
    rules: Rules | None = None  # None leaves the choice to twinbook
    seed: int = Factory(lambda: secrets.randbelow(10**9))
    seconds: float = 60
    jobs: int = Factory(usable_cores)
    cases: Path = Path("regressions")
    profiles: tuple[str, ...] = ()  # none means all
    shrink_seconds: float = 20
    commands: float = math.inf  # stop after this many
    findings: float = math.inf  # or after this many
    rule_changes: tuple[str, ...] = ()  # set only where no rules were named to apply them to

    def rules_over(self, implied: Rules | None) -> Rules:
        """The rules for a flow file, whose format may imply some."""
        if self.rules and not self.rule_changes:
            return self.rules
        return with_settings(implied or Rules(), self.rule_changes)

    def replay_flags(self) -> list[str]:
        """What `twinbook replay` needs in order to run a case on the same engine."""
        if self.engine == "fast":
            return []
        if isinstance(self.engine, str):
            return ["--engine", self.engine]
        return ["--engine", f"{self.engine.__module__}:{self.engine.__qualname__}"]


def parse_duration(text: str | float) -> float:
    """Seconds, from `90`, `30s`, `5m` or `2h`."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|m|h|)\s*", str(text).lower())
    seconds = float(match[1]) * _UNITS[match[2]] if match else 0
    if not 0 < seconds < math.inf:
        raise InputError(f"{text!r} is not a time above zero, such as 30s, 5m or 2h")
    return seconds


def project_defaults(start: Path) -> dict[str, Any]:
    """`[tool.twinbook]` of the nearest pyproject.toml, with its paths made good from here."""
    files = (folder / "pyproject.toml" for folder in (start, *start.parents))
    file = next((file for file in files if file.is_file()), None)
    if file is None:
        return {}
    try:
        table = tomllib.loads(file.read_text("utf-8-sig")).get("tool", {}).get("twinbook", {})
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: {error}") from None
    for key, value in table.items():
        if key not in _KEYS:
            raise InputError(f"{file}: [tool.twinbook] has no key {key!r}; try {', '.join(_KEYS)}")
        if isinstance(value, bool) or not isinstance(value, _KEYS[key]):
            raise InputError(f"{file}: [tool.twinbook] {key} cannot be {value!r}")
    base = Path(os.path.relpath(file.parent))
    defaults = {"cases": "regressions", **table}
    defaults["cases"] = base / defaults["cases"]
    if defaults.get("rules", "default") not in PRESETS:
        defaults["rules"] = str(base / defaults["rules"])
    if re.search(r"\.py:\w+$|\.(so|dylib)$", engine := defaults.get("engine", "")):
        defaults["engine"] = engine if engine.startswith("exec:") else str(base / engine)
    return defaults


def load_settings(
    flags: Mapping[str, Any], start: Path | None = None, fresh_seed: int | None = None
) -> Settings:
    """`flags` has the keys of `[tool.twinbook]`, with `rule` a list of NAME=VALUE.

    It may also have fields of `Settings`. None is unset.
    """
    defaults = project_defaults(start or Path.cwd())
    given = {key: value for key, value in flags.items() if value is not None}
    changes = [f"{name}={value}" for name, value in defaults.pop("rule", {}).items()]
    changes = [*([] if "rules" in given else changes), *given.pop("rule", ())]
    chosen = ({} if fresh_seed is None else {"seed": fresh_seed}) | defaults | given
    rules = chosen.pop("rules", None)
    if rules is not None or changes:
        base = rules if isinstance(rules, Rules) else load_rules(str(rules or "default"))
        chosen["rules"] = with_settings(base, changes)
        chosen["rule_changes"] = tuple(changes) if rules is None else ()
    if "time" in chosen:
        chosen["seconds"] = parse_duration(chosen.pop("time"))
    if "cases" in chosen:
        chosen["cases"] = Path(chosen["cases"])
    if chosen.get("jobs", 1) < 1:
        raise InputError(f"jobs must be 1 or more, not {chosen['jobs']}")
    return Settings(**chosen)
