"""Where an adapter runs, and what its author is told when it cannot be loaded."""

import os
import re
import sys

import pytest

from twinbook.engines import Cancel, InputError, Limits, Order, Reduce
from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.adapters.python import open_class, open_instance
from twinbook.engines.adapters.python.importing import Address
from twinbook.engines.driver import ResourceLimits
from twinbook.oracle import EngineValidator

SELL = Order(id=1, side="sell", price=100, qty=5)


class Idle:
    def add_order(self, id, side, price, qty):
        pass

    def cancel_order(self, id):
        pass


def idle(**members):
    return type("Mine", (Idle,), members)


async def asynchronous(self, id):
    pass


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"add_order": None}, "no add_order method"),
        (
            {"add_order": lambda self, id, side, price, size: None},
            "add_order has a parameter named 'size'; choose from order, id, price, qty",
        ),
        (
            {"add_order": lambda self, id, price, qty: None},
            "add_order needs a parameter named order or side or is_buy",
        ),
        (
            {"replace_order": lambda self, id, price: None},
            "replace_order needs a parameter named qty or remaining or total or difference",
        ),
        ({"cancel_order": lambda self, *args: None}, "cancel_order needs a parameter named id"),
        ({"cancel_order": asynchronous}, "cancel_order is async"),
        (
            {"__init__": lambda self, config: None},
            "__init__ has a parameter named 'config'; choose from rules, symbol",
        ),
        ({"__init__": lambda self: 1 / 0}, "ZeroDivisionError"),
        ({"__init__": lambda self: sys.exit(3)}, "SystemExit: 3"),
        (
            {"orders": lambda self, side: [], "__init__": lambda self: setattr(self, "orders", {})},
            "orders must be a method, but it is a dict",
        ),
        ({"reports": {"trade": ""}, "rejects": False}, "nothing to compare"),
        ({"limits": Limits(ignore="trade")}, "nothing to compare"),
        ({"reports": {"trades": "price"}}, "no group 'trades'"),
        ({"reports": {"trade": "price size"}}, "not 'size'"),
        ({"reports": {"trade": {"price", "qty"}}}, "not a set"),
        ({"reports": {"level": "price"}}, "no levels method"),
        ({"reports": "trade"}, "reports must be like"),
        ({"supports": "pegged"}, "no 'pegged'; choose from market"),
        ({"supports": ["fok"]}, "supports has fok, but add_order has no parameter named tif"),
        ({"supports": "symbols"}, "add_order has no parameter named symbol"),
        ({"supports": True}, "supports must hold names"),
        ({"rejects": "KeyError"}, "rejects may hold exception classes"),
        ({"rejects": {KeyError: "missing"}}, "no reason 'missing'"),
        ({"silent": "cancel"}, "silent names 'cancel'"),
        ({"limits": {"max_qty": 5}}, "limits must be a twinbook.engines.Limits"),
        ({"tick_size": 0}, "price step must be a number above zero"),
        (
            {"tick_size": 0.01, "add_order": lambda self, order: None},
            "an order is in ticks and lots",
        ),
        ({"top_levels": 5}, "no levels method"),
        (
            {"chooses_ids": False, "add_order": lambda self, side, price, qty: None},
            "add_order needs a parameter named id",
        ),
    ],
)
def test_a_mistake_in_the_class_is_named(members, words):
    with pytest.raises(InputError, match=f"(?s)^Mine: .*{re.escape(words)}"):
        open_class(idle(**members), ResourceLimits())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    yield tmp_path
    sys.modules.pop("my_adapter", None)


@pytest.mark.parametrize(
    ("source", "spec", "words"),
    [
        ("", "missing.py:A", "missing.py: no such file"),
        ("", "missing_module:A", "No module named 'missing_module'"),
        ("class A(:", "my_adapter.py:A", "SyntaxError"),
        ("\nimport missing_engine", "my_adapter.py:A", 'my_adapter.py", line 2'),
        ("raise SystemExit(0)", "my_adapter:A", "SystemExit"),
        ("class B:\n def add_order(): ...", "my_adapter.py:A", "no class named A; it has B"),
        ("A = 5", "my_adapter.py:A", "not a class"),
    ],
)
def test_a_mistake_in_the_file_is_named(folder, source, spec, words):
    (folder / "my_adapter.py").write_text(source)
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        Address.of_text(spec).load()
    assert "importlib" not in str(caught.value)


def test_a_mistake_crosses_from_the_child(folder):
    (folder / "my_adapter.py").write_text("import missing_engine")
    with pytest.raises(InputError, match="No module named 'missing_engine'"):
        open_class("my_adapter.py:A", ResourceLimits())


def test_a_named_file_runs_in_a_child_with_both_folders_importable(folder):
    (folder / "deep").mkdir()
    (folder / "deep" / "beside_it.py").write_text("")
    (folder / "in_the_current_folder.py").write_text("")
    (folder / "deep" / "queue.py").write_text(
        "import os, beside_it, in_the_current_folder\n"
        f"assert os.getpid() != {os.getpid()}\n"
        "class A:\n"
        "    def add_order(self, id, side, price, qty): print('noise')\n"
        "    def cancel_order(self, id): os.abort()\n"
    )
    result = EngineValidator(engine="deep/queue.py:A").run([SELL, Cancel(1), SELL])
    assert (result.kind, result.step) == ("crash", 1)


def test_a_class_runs_in_a_child_if_one_can_import_it():
    driver = open_class(Idle, ResourceLimits())
    assert isinstance(driver, IsolatedDriver)
    driver.close()
    assert not isinstance(open_class(idle(), ResourceLimits()), IsolatedDriver)


def test_a_class_whose_module_fails_in_a_child_runs_here(folder):
    (folder / "my_adapter.py").write_text(
        f"import os\nassert os.getpid() == {os.getpid()}\n"
        "class A:\n    def add_order(self, id, side, price, qty): pass\n"
    )
    cls = Address.of_text("my_adapter.py:A").load()
    assert not isinstance(open_class(cls, ResourceLimits()), IsolatedDriver)


def test_an_instance_is_used_itself_and_only_once():
    seen = []
    adapter = Idle()
    adapter.cancel_order = lambda id: seen.append(id)
    assert not open_instance(adapter).scope.takes_rules
    validator = EngineValidator(engine=adapter)
    assert validator.run([SELL, Cancel(1)]).passed
    assert seen == [1]
    validator.reset()
    with pytest.raises(InputError, match="cannot be started again"):
        validator.run([SELL])


def test_a_command_that_it_lacks_is_no_pass():
    with pytest.raises(InputError, match="reduce"):
        EngineValidator(engine=idle()).run([SELL, Reduce(1, 1)])
