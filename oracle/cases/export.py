"""A case as a pytest file that needs only twinbook."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from twinbook import engines, oracle
from twinbook.engines.formats.command_json import command_to_json
from twinbook.engines.formats.words import shortened
from twinbook.engines.model.commands import Command
from twinbook.oracle.cases.case import Case
from twinbook.oracle.explain.display import advice_lines, rule_lines, suspect_lines
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.explain.wording import elided, printable
from twinbook.oracle.kinds.catalogue import WrongExchange, kind_named
from twinbook.oracle.verdict.wrapping import wrapped

_MISMATCH_LINES, _LONGEST_LINE, _WIDTH = 12, 300, 86


def name_of_test(case: Case) -> str:
    return "test_" + re.sub("[^a-zA-Z0-9]", "_", case.file_name.removesuffix(".json"))[-60:]


def pytest_source(case: Case, engine: str, ignore: Collection[str], folder: Path) -> str:
    """The test will be saved in `folder`. Text from the case goes only in literals and comments."""
    ignore = {*ignore, *case.ignored_for(engine)}
    limits = f", limits=Limits(ignore={_literal(sorted(ignore))})" if ignore else ""
    kind = WrongExchange() if case.exchange else kind_named(case.kind)
    body = kind.test_body.replace("{limits}", limits)
    names = {"Rules", *(type(c).__name__ for c in case.commands), *re.findall(r"\w+", body)}
    imports = {each.__name__: sorted(names.intersection(dir(each))) for each in (engines, oracle)}
    standard = ["from contextlib import closing"] * ("closing" in names)
    engine_code = _literal(engine)
    if os.path.isfile(file := re.sub(r"(?<=\.py):[\w.]+$", "", engine)):
        standard.append("from pathlib import Path")
        relative = os.path.relpath(file, folder) + engine.removeprefix(file)
        engine_code = f"str(Path(__file__).parent / {_literal(relative)})"
    seen = [f"Found as {case.kind}, in {case.origin.get('engine', 'an engine')}:"]
    seen += [f"  {line}" for line in elided(list(case.mismatches), _MISMATCH_LINES, keep_end=0)]
    explanation = kind.explain(case)
    seen = [
        *wrapped(f"{explanation.title}.", _WIDTH),
        *rule_lines(explanation.rule, _WIDTH),
        *seen,
    ]
    seen += [*suspect_lines(case, _WIDTH), *advice_lines(case.advice or kind.advice, _WIDTH)]
    if EngineUnits.of(case).note:
        seen.append(f"Below, a tick is {case.tick_size} and a lot is {case.lot_size}.")
    rules = ", ".join(f"{name}={_literal(v)}" for name, v in case.rules.departures().items())
    setup = [f"    {key!r}: {value!r}," for key, value in (case.exchange or {}).items()]
    lines = [
        '"""A finding of twinbook. To test another engine: pytest --twinbook-engine=ENGINE."""',
        "",
        *standard,
        *[""] * bool(standard),
        *(f"from {module} import {', '.join(found)}" for module, found in imports.items()),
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
        f"def {name_of_test(case)}(pytestconfig{', tmp_path' * ('tmp_path' in names)}):",
        '    engine = pytestconfig.getoption("twinbook_engine", None) or ENGINE',
        body,
    ]
    return "\n".join(lines)


def _literal(value: object) -> str:
    """Python source for a value. It uses double quotes, unless the text has quotes of its own."""
    is_plain = not re.search("['\"]", "".join(value) if isinstance(value, str | list) else "")
    return repr(value).replace("'", '"') if is_plain else repr(value)


def _command_code(command: Command) -> str:
    terms = (f"{key}={_literal(v)}" for key, v in command_to_json(command).items() if key != "op")
    return f"{type(command).__name__}({', '.join(terms)})"
