"""A case as a pytest file that needs only twinbook."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from twinbook.engines.formats.command_json import command_to_json
from twinbook.engines.formats.words import shortened
from twinbook.engines.model.commands import Command
from twinbook.oracle.cases.case import Case
from twinbook.oracle.explain.display import elided
from twinbook.oracle.explain.wording import printable

_MISMATCH_LINES, _LONGEST_LINE = 12, 300

_COMPARED = """\
    with EngineValidator(engine=engine, rules=RULES{limits}) as validator:
        result = validator.run(COMMANDS)
    assert result.passed, result.summary()
"""
_REPEATED = """\
    with EngineValidator(engine=engine, rules=RULES{limits}) as validator:
        for _ in range(50):  # the engine goes wrong on some runs only
            result = validator.run(COMMANDS)
            assert result.passed, result.summary()
            validator.reset()
"""
_RELATED = """\
    subject = load_engine(engine{limits})
    with closing(subject.driver):
        breach = check_relations(Comparison(subject), Flow.of(COMMANDS), RULES)
    assert breach is None, breach.words
"""
_EXCHANGED = """\
    day = Setup.of_json(EXCHANGE).day(Flow.of(COMMANDS), RULES)
    judge = Judge(engine, CaseFolder(tmp_path), shrink_seconds=0)
    assert judge.mismatches(day, seeds=range(40)) == []
"""
_BODIES = {"nondeterminism": _REPEATED, "metamorphic": _RELATED}
_HOMES = {
    "twinbook.engines.loading": ["load_engine"],
    "twinbook.oracle": ["EngineValidator"],
    "twinbook.oracle.cases.folder": ["CaseFolder"],
    "twinbook.oracle.compare.comparison": ["Comparison"],
    "twinbook.oracle.exchange.judge": ["Judge", "Setup"],
    "twinbook.oracle.metamorphic.checks": ["check_relations"],
}


def name_of_test(case: Case) -> str:
    return "test_" + re.sub("[^a-zA-Z0-9]", "_", case.file_name.removesuffix(".json"))[-60:]


def pytest_source(case: Case, engine: str, ignore: Collection[str], folder: Path) -> str:
    """`folder` is where the test will lie. Text from the case is only in literals and comments."""
    ignore = {*ignore, *case.ignored_for(engine)}
    limits = f", limits=Limits(ignore={_literal(sorted(ignore))})" if ignore else ""
    body = (_EXCHANGED if case.exchange else _BODIES.get(case.kind, _COMPARED)).format(
        limits=limits
    )
    names = {"Rules", *(type(command).__name__ for command in case.commands)}
    names |= {name for name in ("Flow", "Limits") if name in body}
    homes = {"twinbook.engines": sorted(names)} | {m: n for m, n in _HOMES.items() if n[0] in body}
    standard, engine_code = (
        ["from contextlib import closing"] * ("closing" in body),
        _literal(engine),
    )
    if os.path.isfile(file := re.sub(r"(?<=\.py):[\w.]+$", "", engine)):
        standard.append("from pathlib import Path")
        relative = os.path.relpath(file, folder) + engine.removeprefix(file)
        engine_code = f"str(Path(__file__).parent / {_literal(relative)})"
    seen = [f"Found as {case.kind}, in {case.origin.get('engine', 'an engine')}:"]
    seen += [f"  {line}" for line in elided(list(case.mismatches), _MISMATCH_LINES, keep_end=0)]
    rules = ", ".join(f"{name}={_literal(v)}" for name, v in case.rules.departures().items())
    setup = [f"    {key!r}: {value!r}," for key, value in (case.exchange or {}).items()]
    lines = [
        '"""A finding of twinbook. To test another engine: pytest --twinbook-engine=ENGINE."""',
        "",
        *standard,
        *[""] * bool(standard),
        *(f"from {module} import {', '.join(found)}" for module, found in homes.items()),
        "",
        f"ENGINE = {engine_code}",
        f"RULES = Rules({rules})",
        *(["EXCHANGE = {", *setup, "}"] if setup else []),
        "",
        *(f"# {printable(shortened(line, _LONGEST_LINE))}" for line in seen),
        "COMMANDS = [",
        *(f"    {_command_code(command)}," for command in case.commands),
        "]",
        "",
        "",
        f"def {name_of_test(case)}(pytestconfig{', tmp_path' * bool(case.exchange)}):",
        '    engine = pytestconfig.getoption("twinbook_engine", None) or ENGINE',
        body,
    ]
    return "\n".join(lines)


def _literal(value: object) -> str:
    """In double quotes, as formatters have it, where no quote in the text could be confused."""
    is_plain = not re.search("['\"]", "".join(value) if isinstance(value, str | list) else "")
    return repr(value).replace("'", '"') if is_plain else repr(value)


def _command_code(command: Command) -> str:
    terms = (f"{key}={_literal(v)}" for key, v in command_to_json(command).items() if key != "op")
    return f"{type(command).__name__}({', '.join(terms)})"
