from .adapters.python.placed import Placed as Placed
from .errors import InputError as InputError
from .fast.book import OrderBook as OrderBook
from .flow import Flow as Flow
from .model import (
    Cancel as Cancel,
    Cancelled as Cancelled,
    Cause as Cause,
    Clear as Clear,
    Clock as Clock,
    Command as Command,
    Event as Event,
    Level as Level,
    Move as Move,
    Order as Order,
    Outcome as Outcome,
    Reason as Reason,
    Reduce as Reduce,
    Replace as Replace,
    RestingOrder as RestingOrder,
    Side as Side,
    SideTotal as SideTotal,
    Symbol as Symbol,
    TimeInForce as TimeInForce,
    Trade as Trade,
    WaitingStop as WaitingStop,
)
from .reference.book import ReferenceOrderBook as ReferenceOrderBook
from .rules import (
    Allocation as Allocation,
    DuplicateId as DuplicateId,
    IcebergRefill as IcebergRefill,
    OverReduce as OverReduce,
    ReplacePriority as ReplacePriority,
    ReplaceQty as ReplaceQty,
    ReplaceToZero as ReplaceToZero,
    Rules as Rules,
    SelfTrade as SelfTrade,
    StopCascade as StopCascade,
    StopCheck as StopCheck,
    StopOnEntry as StopOnEntry,
    StopPriority as StopPriority,
)
from .scope import Limits as Limits
