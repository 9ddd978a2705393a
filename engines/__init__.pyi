from .adapters.python.placed import Placed as Placed
from .errors import InputError as InputError
from .fast.book import OrderBook as OrderBook
from .loading import load_engine as load_engine
from .model.commands import (
    Cancel as Cancel,
    Clear as Clear,
    Clock as Clock,
    Command as Command,
    Move as Move,
    Order as Order,
    Reduce as Reduce,
    Replace as Replace,
    Side as Side,
    Symbol as Symbol,
    TimeInForce as TimeInForce,
)
from .model.events import (
    Cancelled as Cancelled,
    Cause as Cause,
    Event as Event,
    Outcome as Outcome,
    Reason as Reason,
    Trade as Trade,
)
from .model.flow import Flow as Flow
from .model.rules import (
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
from .model.scope import Limits as Limits
from .model.views import (
    Level as Level,
    RestingOrder as RestingOrder,
    SideTotal as SideTotal,
    WaitingStop as WaitingStop,
)
from .reference.book import ReferenceOrderBook as ReferenceOrderBook
