"""`pytest -n auto fuzz/`: the fast book, or --twinbook-engine, against the reference."""

from twinbook.fuzz import EngineSuite


class TestEngine(EngineSuite):
    pass
