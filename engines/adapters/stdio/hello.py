"""What an engine declares in its first line."""

from decimal import Decimal
from typing import Any

import attrs
import msgspec

from twinbook.engines.adapters.answers import declared_scope, field_names
from twinbook.engines.adapters.stdio.channel import ProtocolError
from twinbook.engines.errors import InputError
from twinbook.engines.model.scope import FIELDS, Limits, Scope

PROTOCOL, VERSION = "twinbook", 1
HELLO_LINE = msgspec.json.encode({"op": "hello", "protocol": PROTOCOL, "version": VERSION})


class OtherProtocol(ProtocolError):
    """The first line is JSON, but not of this protocol."""


class Hello(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    protocol: str
    version: int
    supports: list[str] = []
    reports: dict[str, list[str]]
    limits: dict[str, int | list[str]] = {}
    top_levels: int | None = None
    takes_rules: bool = False
    chooses_ids: bool = False
    unknown_id: int | str | None = None
    tick_size: Any = 1
    lot_size: Any = 1

    def scope(self) -> Scope:
        for group, columns in self.reports.items():
            if group not in FIELDS:
                raise InputError(f"reports: no group {group!r}; choose from {', '.join(FIELDS)}")
            if len(set(columns) & set(FIELDS[group])) < len(columns):
                raise InputError(f"reports: {group} has {', '.join(FIELDS[group])}, once each")
        if self.reports.get("outcome") == ["reason"]:
            raise InputError("reports: an outcome with a reason needs accepted too")
        if self.top_levels is not None and not self.reports.get("level"):
            raise InputError("top_levels is set, but it reports no level")
        if self.unknown_id is not None and not self.chooses_ids:
            raise InputError("unknown_id is set, but chooses_ids is not")
        return declared_scope(
            supports=self.supports,
            reports=field_names(self.reports),
            limits=self._limits(),
            top_levels=self.top_levels,
            takes_rules=self.takes_rules,
            chooses_ids=self.chooses_ids,
            makes_up_ids=self.unknown_id is not None,
            tick_size=self.tick_size,
            lot_size=self.lot_size,
        )

    def _limits(self) -> Limits:
        names = attrs.fields_dict(Limits)
        for name, value in self.limits.items():
            if name not in names:
                raise InputError(f"limits: no limit {name!r}; choose from {', '.join(names)}")
            if name in ("without", "ignore") and not isinstance(value, list):
                raise InputError(f"limits: {name} must be a list of names")
        return Limits(**self.limits)  # type: ignore[arg-type]


def read_hello(line: bytes) -> Hello:
    try:
        fields = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal).decode(line)
        if fields.get("protocol") != PROTOCOL:
            raise OtherProtocol(f'its hello must have "protocol": "{PROTOCOL}"', line, HELLO_LINE)
        if fields.get("version") != VERSION:
            raise ProtocolError(
                f"this twinbook speaks only version {VERSION} of the protocol", line
            )
        return msgspec.convert(fields, Hello)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ProtocolError(f"bad hello: {error}", line) from None
