"""`twinbook probe`."""

import json

from twinbook.cli import options


def probe(
    engine: options.Engine = None,
    rules: options.RulesName = None,
    rule: options.RuleSettings = None,
    limit: options.Limit = None,
    without: options.Without = None,
    ignore: options.Ignore = None,
    hang_time: options.HangTime = None,
    memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Work out an engine's conventions, and print them as a rules file.

    An engine that can be given rules is first set to those of --rules and --rule.
    """
    settings = options.settings_from(locals())

    from twinbook.engines.rules import Rules
    from twinbook.fuzz import probing
    from twinbook.fuzz.rig import Rig
    from twinbook.oracle.rules_file import rules_to_toml

    with Rig(settings, probing=False) as rig:
        found = probing.probe(probing.held_to(rig.subject, settings.rules or Rules()))
    stated = found.stated()
    notes = {name: note for name, note in found.notes.items() if name in stated}
    if as_json:
        print(json.dumps({"rules": stated, "notes": notes}))
    else:
        version, *lines = rules_to_toml(found.rules, notes).splitlines()
        print(version, *(line for line in lines if line.split()[0] in stated), sep="\n")
