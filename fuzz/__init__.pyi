from . import strategies as strategies
from .testing.machine import OrderBookMachine as OrderBookMachine
from .testing.suite import EngineSuite as EngineSuite
