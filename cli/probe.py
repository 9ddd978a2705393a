"""`twinbook probe`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from twinbook.cli.common import options
from twinbook.cli.common.output import notice, show
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.fuzz.probing.conventions import Conventions
    from twinbook.fuzz.probing.probe import Probe


@options.takes(options.ENGINE, options.CASES, *options.RULES, *options.LIMITS)
def probe(
    accept: Annotated[
        bool,
        Option("--accept", help="Save what the engine does now, and update its saved cases."),
    ] = False,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Work out an engine's conventions, and print them as a rules file.

    An engine that can be given rules is first set to those of --rules and --rule.
    """
    settings = options.settings_from(flags)

    from twinbook.engines.model.rules import Rules
    from twinbook.fuzz.campaign.harness import Harness
    from twinbook.fuzz.probing import accepting
    from twinbook.fuzz.probing.conventions import Conventions
    from twinbook.fuzz.probing.probe import Probe, held_to

    with Harness(settings, probing=False) as harness:
        are_rules_named = settings.rules is not None and not settings.rule_changes
        if accept and harness.subject.scope.takes_rules:
            raise InputError(
                f"{harness.subject.name} follows whatever rules it is given, so it has no "
                "conventions to accept; name your own engine with --engine"
            )
        if accept and are_rules_named:
            raise InputError(
                "--rules, or rules in [tool.twinbook], wins over saved conventions. Change those "
                "rules, or run --accept without them"
            )
        if harness.subject.scope.takes_rules or are_rules_named:
            _print_rules(Probe(held_to(harness.subject, settings.rules or Rules())), None, as_json)
            return
        conventions = Conventions(harness.comparison, settings, harness.budget, afresh=True)
        if not accept:
            _print_rules(conventions.probe, conventions, as_json)
            return
        harness.maker.folder.check_writable()
        done = accepting.accept(conventions, harness.maker)
    if as_json:
        fields = {"rules": conventions.saved, "file": str(conventions.file.path), "done": done}
        print(json.dumps(fields | {"changed": _changes(conventions)}))
    else:
        show(*done, *conventions.doubts())


def _changes(conventions: "Conventions | None") -> list[dict[str, str | int]]:
    changed = conventions.changed if conventions else []
    return [{"name": c.name, "saved": c.saved, "observed": c.observed} for c in changed]


def _print_rules(found: "Probe", conventions: "Conventions | None", as_json: bool) -> None:
    from twinbook.engines.formats.rules_file import rules_to_toml
    from twinbook.oracle.explain.convention_words import sentence

    stated = {name: value for name, value in found.rules.as_dict().items() if not found.lacks(name)}
    notes = {name: note for name, note in found.summary().notes.items() if name in stated}
    bugs = {name: bug for name in stated if (bug := found.found[name].bug)}
    limits = found.runner.scope.limits
    sentences = {n: f"{sentence(n, v, limits)}." for n, v in stated.items() if n not in notes}
    if as_json:
        fields = {"rules": stated, "notes": notes, "sentences": sentences, "bugs": bugs}
        print(json.dumps(fields | {"changed": _changes(conventions)}))
        return
    comments = sentences | notes | {name: f"{notes[name]}: {bug}" for name, bug in bugs.items()}
    print(rules_to_toml(found.rules, comments, stated), end="")
    notice(*(change.advice for change in (conventions.changed if conventions else ())))
