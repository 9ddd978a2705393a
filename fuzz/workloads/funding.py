"""The standard datasets as sessions of the exchange, with markets and funded accounts."""

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.records import zeroed
from twinbook.engines.exchange.accounts import Pairs
from twinbook.engines.exchange.model import BalanceRow, Market, Rounding, TradingSession
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.workloads import exchange_core, spot
from twinbook.fuzz.workloads.datasets import Dataset

SPOT_QTY_DECIMALS = 8
_SPOT_BALANCES = {"spot-highbal": (10**11, 10**14), "spot-cancel": (10**10, 10**13)}
_AMPLE = 10**12
_BASE_SCALE, _QUOTE_SCALE, _MARGIN = 100, 10, 2000


def dataset_session(dataset: Dataset, rounding: Rounding) -> TradingSession:
    return (_spot_session if dataset.is_spot else _exchange_core_session)(dataset, rounding)


def _spot_session(dataset: Dataset, rounding: Rounding) -> TradingSession:
    flow, market = spot.spot_flow(dataset.spot_rows()), Market(unit=10**SPOT_QTY_DECIMALS)
    flow.rows["qty"] *= 10 ** (SPOT_QTY_DECIMALS - spot.QTY_DECIMALS)
    balances = zeroed(BalanceRow, 2 * spot.USERS)
    balances["user"] = np.repeat(range(spot.USERS), 2)
    balances["asset"] = [market.base, market.quote] * spot.USERS
    balances["avail"] = _SPOT_BALANCES[dataset.name] * spot.USERS
    return TradingSession(flow, Rules(), [market], balances, rounding)


def _exchange_core_session(dataset: Dataset, rounding: Rounding) -> TradingSession:
    """Whoever trades a symbol gets an ample amount of what it needs."""
    workload = dataset.workload()
    flow = workload.commands("interleaved" if dataset.interleave else "by phase").flow
    codes, symbols = np.array(workload.parameters.currencies), workload.symbols
    scales = {"base_scale": _BASE_SCALE, "quote_scale": _QUOTE_SCALE}
    markets = [
        Market(
            base=int(codes[base]),
            quote=int(codes[quote]),
            maker_fee=maker,
            taker_fee=taker,
            margin=_MARGIN * is_futures,
            is_futures=is_futures,
            **scales,
        )
        for base, quote, maker, taker, is_futures in symbols.tolist()
    ]
    places = flow.rows["op"] == Op.PLACE
    owners, traded = flow.rows["owner"][places], flow.rows["symbol"][places]
    bases = np.where(symbols["is_futures"], symbols["quote"], symbols["base"])
    accounts = Pairs(np.tile(owners, 2), codes[np.append(bases[traded], symbols["quote"][traded])])
    balances = zeroed(BalanceRow, len(accounts.firsts))
    balances["user"], balances["asset"] = accounts.firsts, accounts.seconds
    balances["avail"] = _AMPLE
    return TradingSession(flow, exchange_core.RULES, markets, balances, rounding)
