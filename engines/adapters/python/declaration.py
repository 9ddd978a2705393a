"""What an adapter says of its engine, read once from its methods and attributes."""

from collections.abc import Mapping
from typing import Any

from twinbook.engines.adapters.answers import declared_scope, field_names
from twinbook.engines.adapters.python.requests import PARAMETERS, AdapterUnits
from twinbook.engines.adapters.python.signatures import MethodCall, read_call
from twinbook.engines.book import Book
from twinbook.engines.compiled.codes import REASONS, REJECTED
from twinbook.engines.errors import InputError
from twinbook.engines.model.events import Reason
from twinbook.engines.model.scope import AMENDMENTS, FIELDS, ORDER_FEATURES, Limits
from twinbook.engines.model.terms import LATER_TERMS, TERMS

COMMANDS = {
    "add_order": "place",
    "cancel_order": "cancel",
    "reduce_order": "reduce",
    "replace_order": "replace",
    "move_order": "move",
    "clear": "clear",
    "set_clock": "clock",
}
"""In the order of `Op`."""

VIEWS = {
    "orders": "order",
    "levels": "level",
    "best_price": "best",
    "side_total": "side",
    "waiting_stops": "waiting",
    "find_order": "lookup",
}

_OUR_REPORTS = {group: FIELDS[group] for group in FIELDS if group != "outcome"} | {
    "lookup": ("price", "qty")
}
_USUAL_REPORTS = _OUR_REPORTS | {"cancelled": (), "order": ("id", "price", "qty")}
_SUPPORTABLE = (*ORDER_FEATURES, "invalid")
_PARAMETER_OF = {"market": "price", "ioc": "tif", "fok": "tif"} | {t.feature: t.name for t in TERMS}
# An adapter that takes our `Order` but has its own book may predate the later terms.
_LATER_FEATURES = {term.feature for term in LATER_TERMS}
_ASSUMED_OF_OUR_TYPES = tuple(name for name in ORDER_FEATURES if name not in _LATER_FEATURES)


def _words(attribute: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        return tuple(value.replace(",", " ").split())
    if isinstance(value, list | tuple | set | frozenset) and all(isinstance(v, str) for v in value):
        return tuple(value)
    raise InputError(f"{attribute} must hold names, not {value!r}")


class Rejections:
    """An adapter's `rejects`: which answers mean that a command was rejected, and why."""

    def __init__(self, rejects: Any) -> None:
        if not isinstance(rejects, Mapping):
            many = isinstance(rejects, list | tuple | set | frozenset)
            rejects = dict.fromkeys(rejects if many else [rejects])
        self._codes: dict[type, int] = {}
        for sign, reason in rejects.items():
            if reason is not None and reason not in list(Reason):
                raise InputError(f"rejects: no reason {reason!r}; choose from {', '.join(Reason)}")
            if isinstance(sign, type) and issubclass(sign, BaseException):
                self._codes[sign] = REJECTED if reason is None else REASONS.index(reason)
            elif not (sign is False or sign is None or sign is Reason):
                raise InputError(
                    f"rejects may hold exception classes, False, None and Reason, not {sign!r}"
                )
            elif reason is not None:
                raise InputError(f"rejects: only an exception can stand for a reason, not {sign}")
        self.exceptions: tuple[type[BaseException], ...] = tuple(self._codes)
        self.by_none = None in rejects
        gives_reasons = Reason in rejects or any(rejects.values())
        self.fields = ["outcome"] if gives_reasons else ["outcome.accepted"] if rejects else []

    def code_of(self, error: BaseException) -> int:
        return next(self._codes[kind] for kind in type(error).__mro__ if kind in self._codes)


class Declaration:
    def __init__(self, adapter: Any, init: MethodCall) -> None:
        self._adapter = adapter
        self.per_symbol = "symbol" in init.names
        held = [adapter, *getattr(adapter, "__dict__", {}).values()]
        holds_our_book = any(isinstance(each, Book) for each in held)
        wraps_our_book = holds_our_book or "rules" in init.names
        self.calls = self._read_calls(wraps_our_book)
        # An adapter that takes our `Rules` and `Order` must report all that our own books do.
        is_ours = wraps_our_book and "order" in self.calls["add_order"].names
        sizes = {name: self._get(name, 1) for name in ("tick_size", "lot_size")}
        self.units = AdapterUnits(**sizes)
        self.rejections = Rejections(self._get("rejects", Reason if is_ours else ()))
        self.silent = frozenset(_words("silent", self._get("silent", ())))
        names_ids = not self.calls["add_order"].names.isdisjoint({"id", "order"})
        self.chooses_ids = bool(self._get("chooses_ids", not names_ids))
        self.unknown_id = self._get("unknown_id", None)
        self.reports = self._read_reports(_OUR_REPORTS if is_ours else _USUAL_REPORTS)
        assumed = ORDER_FEATURES if holds_our_book else _ASSUMED_OF_OUR_TYPES
        self.supports = self._read_supports(assumed if is_ours else ())
        self._check_consistency(names_ids)
        self.scope = declared_scope(
            supports=self.supports,
            reports=[*self.rejections.fields, *field_names(self.reports)],
            limits=self._get("limits", None),
            top_levels=self._get("top_levels", None),
            takes_rules="rules" in init.names,
            chooses_ids=self.chooses_ids,
            makes_up_ids=self.unknown_id is not None,
            **sizes,
        )

    def _get(self, name: str, default: Any) -> Any:
        return getattr(self._adapter, name, default)

    def _read_calls(self, wraps_our_book: bool) -> dict[str, MethodCall]:
        calls = {}
        for name in (*COMMANDS, *VIEWS):
            method = self._get(name, None)
            if callable(method):
                calls[name] = read_call(name, method, wraps_our_book)
            elif getattr(type(self._adapter), name, None) is not None:
                raise InputError(f"{name} must be a method, but it is a {type(method).__name__}")
        if "add_order" not in calls:
            raise InputError("it has no add_order method")
        return calls

    def _read_reports(self, usual: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        declared = self._get("reports", {})
        if not isinstance(declared, Mapping):
            raise InputError(f'reports must be like {{"trade": "price qty"}}, not {declared!r}')
        lacking = {group: view for view, group in VIEWS.items() if view not in self.calls}
        reports = {group: names for group, names in usual.items() if group not in lacking}
        for group, value in declared.items():
            if group not in usual:
                raise InputError(f"reports: no group {group!r}; choose from {', '.join(usual)}")
            if isinstance(value, set | frozenset):
                raise InputError(f"reports: the fields of {group} have an order, so not a set")
            reports[group] = names = _words("reports", () if value is None else value)
            if names and group in lacking:
                raise InputError(f"reports names {group}, but there is no {lacking[group]} method")
            for name in names:
                if name not in FIELDS[group] or names.count(name) > 1:
                    choices = ", ".join(FIELDS[group])
                    raise InputError(f"reports: {group} has {choices}, once each; not {name!r}")
        return {group: names for group, names in reports.items() if names}

    def _read_supports(self, assumed: tuple[str, ...]) -> set[str]:
        possible = [name for name in assumed if not self._why_unsupported(name)]
        supports = set(_words("supports", self._get("supports", possible)))
        for name in sorted(supports):
            if name not in _SUPPORTABLE:
                raise InputError(f"supports: no {name!r}; choose from {', '.join(_SUPPORTABLE)}")
            if why := self._why_unsupported(name):
                raise InputError(f"supports has {name}, but {why}")
        amendments = [name for name in self.calls if COMMANDS.get(name) in AMENDMENTS]
        signed = [self.calls[name] for name in amendments if "owner" in PARAMETERS[name]]
        if "owner" in supports and all("owner" in call.names for call in signed):
            supports.add("amend_owner")
        if self.per_symbol:
            supports.add("symbols")
        return supports | {COMMANDS[name] for name in amendments}

    def _why_unsupported(self, feature: str) -> str | None:
        """Why the adapter could not know that a command uses this feature."""
        if feature in ("invalid", "pro_rata") or (feature == "symbols" and self.per_symbol):
            return None
        if feature == "expiry" and "set_clock" not in self.calls:
            return "there is no set_clock method"
        parameter = _PARAMETER_OF[feature]
        # An id that the engine chose may tell it the symbol.
        by_id = {"id"} if feature == "symbols" and self.chooses_ids else set()
        of_one_symbol = [name for name in self.calls if name != "set_clock"]
        for name in of_one_symbol if feature == "symbols" else ["add_order"]:
            telling = {parameter, "order"} | (by_id if name != "add_order" else set())
            if self.calls[name].names.isdisjoint(telling):
                return f"{name} has no parameter named {parameter}"
        return None

    def _check_consistency(self, names_ids: bool) -> None:
        if not isinstance(limits := self._get("limits", None), Limits | None):
            raise InputError(f"limits must be a twinbook.engines.Limits, not {limits!r}")
        for name in sorted(self.silent - (self.calls.keys() & COMMANDS.keys())):
            raise InputError(f"silent names {name!r}, which is not one of its command methods")
        if self.silent >= self.calls.keys() & COMMANDS.keys():
            self.rejections.fields = []
        if "order" in self.calls["add_order"].names and not self.units.are_plain:
            raise InputError(
                "with tick_size or lot_size, add_order must name price and qty, since an order is "
                "in ticks and lots"
            )
        if not (self.chooses_ids or names_ids):
            raise InputError("add_order needs a parameter named id, unless chooses_ids is true")
        if self._get("top_levels", None) is not None and "level" not in self.reports:
            raise InputError("top_levels is set, but there is no levels method")
