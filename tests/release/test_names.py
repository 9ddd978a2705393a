"""Every name, call and flag of a release still works.

Run as a script, this prints the names.json of the twinbook that it imports.
"""

import enum
import importlib
import inspect
import json
import pkgutil
import runpy
import sys
import typing
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace, UnionType

import pytest
import typer

from twinbook import engines
from twinbook.cli.main import app

RELEASES = sorted(Path(__file__).parent.glob("*/names.json"))
PACKAGES = ["twinbook.engines", "twinbook.oracle", "twinbook.fuzz", "twinbook.oracle.examples"]
STRATEGIES = "twinbook.fuzz.strategies"
# Exported tests import these. Of their members, only those that such a test uses are promised.
DEEP_NAMES = {
    "twinbook.engines.loading:load_engine": [],
    "twinbook.oracle.cases.folder:CaseFolder": [],
    "twinbook.oracle.comparison:Comparison": [],
    "twinbook.oracle.exchange.judge:Judge": ["mismatches"],
    "twinbook.oracle.exchange.judge:Setup": ["day", "of_json"],
    "twinbook.oracle.metamorphic.checks:check_relations": [],
}
RUNNABLE = ["twinbook.bench.validation"]
# Their attributes are set by __init__, so an instance is looked at too.
INSTANTIATED = ["OrderBook", "ReferenceOrderBook", "EngineValidator"]
PROTOCOLS = ["__bool__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"]
POSITIONAL = ("positional_only", "positional_or_keyword")
VARIADIC = ("var_positional", "var_keyword")


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's, which is built in
        return []
    return [[each.name, each.kind.name.lower(), each.default is not each.empty] for each in found]


def is_method(member):
    """A fixture is none: it is asked for by name, and pytest refuses a direct call."""
    return inspect.isroutine(member) and not type(member).__module__.startswith("_pytest.")


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("twinbook.")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    names |= set(getattr(cls(), "__dict__", ())) if cls.__name__ in INSTANTIATED else set()
    for name in sorted(names):
        if name in PROTOCOLS or not name.startswith("_"):
            member = getattr(cls, name, None)
            yield name, {"parameters": parameters(member)} if is_method(member) else {}


def describe(value):
    if isinstance(value, enum.EnumType):
        values = {name: member.value for name, member in value.__members__.items()}
        own = {name: about for name, about in members(value) if name not in values}
        return {"values": values, "members": own}
    if isinstance(value, type):
        bases = [base.__name__ for base in value.__mro__[1:-1] if base.__module__ == "builtins"]
        return {"parameters": parameters(value), "bases": bases, "members": dict(members(value))}
    if isinstance(value, UnionType):
        return {"union": [part.__name__ for part in typing.get_args(value)]}
    return {"parameters": parameters(value)} if callable(value) else {}


def public_names():
    for package in PACKAGES:
        yield from (f"{package}:{name}" for name in importlib.import_module(package).__all__)
    for name, value in vars(importlib.import_module(STRATEGIES)).items():
        if not name.startswith("_") and getattr(value, "__module__", None) == STRATEGIES:
            yield f"{STRATEGIES}:{name}"
    yield from DEEP_NAMES


def describe_names(names):
    """Those that cannot be imported are left out."""
    found = {}
    for name in names:
        try:
            value = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            continue
        found[name] = describe(value)
    return found


def choices(hint):
    """From the annotation, since versions of typer keep them in different places."""
    if isinstance(hint, enum.EnumType):
        return [member.value for member in hint]
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [choice for part in typing.get_args(hint) for choice in choices(part)]


def describe_command(command):
    flags, arguments = {}, []
    hints = typing.get_type_hints(inspect.unwrap(command.callback))
    for each in command.params:
        about = {"choices": choices(hints[each.name]), "required": each.required}
        if each.param_type_name == "argument":
            arguments.append(about | {"name": each.name, "repeats": each.nargs == -1})
        else:
            about |= {"takes_value": not each.is_flag, "repeats": each.multiple}
            flags |= dict.fromkeys([*each.opts, *each.secondary_opts], about)
    return {"arguments": arguments, "flags": flags}


def describe_commands():
    top = typer.main.get_command(app)
    named = {"twinbook": top} | {f"twinbook {name}": each for name, each in top.commands.items()}
    return {name: describe_command(command) for name, command in named.items()}


def describe_pytest_options():
    flags = {}

    def addoption(*names, action="store", required=False, choices=(), **_):
        about = {"choices": list(choices), "required": required}
        about |= {"takes_value": action in ("store", "append"), "repeats": action == "append"}
        flags.update(dict.fromkeys(names, about))

    parser = SimpleNamespace(addoption=addoption, addini=lambda *_, **__: None)
    parser.getgroup = lambda *_, **__: parser
    entry_points(group="pytest11")["twinbook"].load().pytest_addoption(parser)
    return {"arguments": [], "flags": flags}


def call_breaks(then, now):
    """Why a call that bound to the parameters `then` might not bind the same way to `now`."""
    by_name = {name: (kind, has_default) for name, kind, has_default in now}
    in_order = [name for name, kind, _ in now if kind in POSITIONAL]
    kept = set()
    for position, (name, kind, had_default) in enumerate(then):
        if kind in VARIADIC:
            if kind not in (kind_now for _, kind_now, _ in now):
                yield f"no longer takes {name}"
            continue
        at_position = in_order[position] if position < len(in_order) else None
        name_now = at_position if kind == "positional_only" else name
        kept.add(name_now)
        if name_now not in by_name:
            yield f"the parameter {name} is gone"
        elif kind in POSITIONAL and at_position != name_now:
            yield f"the parameter {name} has moved"
        elif kind != "positional_only" and by_name[name][0] in ("positional_only", *VARIADIC):
            yield f"the parameter {name} cannot be given by name"
        elif had_default and not by_name[name_now][1]:
            yield f"the parameter {name} has lost its default"
    for name, kind, has_default in now:
        if name not in kept and kind not in VARIADIC and not has_default:
            yield f"the new parameter {name} is required"


def name_breaks(released, current, prefix=""):
    for name, then in released.items():
        now, where = current.get(name), prefix + name
        if now is None:
            yield f"{where} is gone"
            continue
        if "parameters" in then and "parameters" not in now:
            yield f"{where} cannot be called"
        elif "parameters" in then:
            yield from (
                f"{where}: {why}" for why in call_breaks(then["parameters"], now["parameters"])
            )
        for part in ("bases", "union"):
            lost = [each for each in then.get(part, ()) if each not in now.get(part, ())]
            yield from (f"{where} has lost {each} from its {part}" for each in lost)
        for member, value in then.get("values", {}).items():
            if now.get("values", {}).get(member) != value:
                yield f"{where}.{member} is no longer {value!r}"
        had = then.get("members", {})
        promised = {member: had[member] for member in DEEP_NAMES.get(name, had) if member in had}
        yield from name_breaks(promised, now.get("members", {}), f"{where}.")


def input_breaks(then, now):
    if then.get("takes_value") != now.get("takes_value"):
        yield "has changed in whether it takes a value"
    if then["repeats"] and not now["repeats"]:
        yield "cannot be repeated"
    if now["required"] and not then["required"]:
        yield "is now required"
    if now["choices"] and not (then["choices"] and set(then["choices"]) <= set(now["choices"])):
        yield "has fewer choices"


def command_breaks(released, current):
    def inputs(command):
        numbered = enumerate(command["arguments"], 1)
        return command["flags"] | {f"argument {number}": about for number, about in numbered}

    for name, command in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        then, now = inputs(command), inputs(current[name])
        for flag, about in then.items():
            whys = input_breaks(about, now[flag]) if flag in now else ["is gone"]
            yield from (f"{name} {flag} {why}" for why in whys)
        yield from (
            f"{name} needs {new}" for new in now if new not in then and now[new]["required"]
        )


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def test_there_is_a_release():
    assert RELEASES


def test_every_name_is_there_and_every_call_binds(released):
    breaks = list(name_breaks(released["names"], describe_names(released["names"])))
    assert not breaks, "\n".join(breaks)


def test_every_name_is_still_in_its_all(released):
    listed = {name for name in released["names"] if name.partition(":")[0] in PACKAGES}
    assert listed - set(public_names()) == set()


def test_every_flag_is_accepted(released):
    current = describe_commands() | {"pytest": describe_pytest_options()}
    breaks = list(command_breaks(released["commands"], current))
    assert not breaks, "\n".join(breaks)


def test_every_runnable_module_starts(released, monkeypatch, capsys):
    """It gets as far as loading the engine, and is spared the seconds of measuring."""
    for module in released["runnable"]:
        monkeypatch.setattr(sys, "argv", [module, "fault:no-such-fault"])
        monkeypatch.delitem(sys.modules, module, raising=False)
        with pytest.raises((engines.InputError, SystemExit)) as stop:
            runpy.run_module(module, run_name="__main__")
        assert "no-such-fault" in str(stop.value) + capsys.readouterr().err


def test_a_planted_removal_and_a_renamed_parameter_are_caught(released, monkeypatch):
    monkeypatch.setattr(engines.Rules, "preset", lambda venue: None)
    monkeypatch.delattr(engines.Outcome, "trades")
    monkeypatch.setitem(sys.modules, "twinbook.oracle.comparison", None)
    assert set(name_breaks(released["names"], describe_names(released["names"]))) >= {
        "twinbook.engines:Outcome.trades is gone",
        "twinbook.engines:Rules.preset: the parameter name is gone",
        "twinbook.oracle.comparison:Comparison is gone",
    }


@pytest.mark.parametrize(
    ("changed", "why"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=1, c=2, d=3, *, e=4: 0, None),
        (lambda a, b=1: 0, "the parameter c is gone"),
        (lambda a, z=0, b=1, *, c=2: 0, "the parameter b has moved"),
        (lambda a, *, b=1, c=2: 0, "the parameter b has moved"),
        (lambda a, /, b=1, *, c=2: 0, "the parameter a cannot be given by name"),
        (lambda a, b, *, c=2: 0, "the parameter b has lost its default"),
        (lambda a, b=1, *, c=2, d: 0, "the new parameter d is required"),
    ],
)
def test_only_a_change_that_breaks_a_call_is_caught(changed, why):
    then = parameters(lambda a, b=1, *, c=2: 0)
    assert list(call_breaks(then, parameters(changed))) == ([why] if why else [])


def test_planted_changes_to_flags_are_caught(released):
    current = describe_commands()
    del current["twinbook known"], current["twinbook fuzz"]["flags"]["--seed"]
    current["twinbook exchange"]["flags"]["--mode"]["choices"].remove("both")
    current["twinbook replay"]["arguments"][0]["required"] = True
    assert set(command_breaks(released["commands"], current)) >= {
        "twinbook known is gone",
        "twinbook fuzz --seed is gone",
        "twinbook exchange --mode has fewer choices",
        "twinbook replay argument 1 is now required",
    }


def laid_out(value, indent=""):
    """JSON with a line for whatever fits on one, or cannot be split by key."""
    if len(flat := json.dumps(value)) <= 120 or not isinstance(value, dict):
        return flat
    inner = indent + " "
    lines = [f"{inner}{json.dumps(key)}: {laid_out(each, inner)}" for key, each in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    names = {name: describe(pkgutil.resolve_name(name)) for name in public_names()}
    commands = describe_commands() | {"pytest": describe_pytest_options()}
    print(laid_out({"names": names, "runnable": RUNNABLE, "commands": commands}))
