from . import strategies as strategies
from .machine import OrderBookMachine as OrderBookMachine
from .suite import EngineSuite as EngineSuite
