"""How an adapter hands back an id that its engine chose."""

from typing import Any

from attrs import frozen


@frozen
class Placed:
    """The engine's `id` for the order, from now on, and the rest of its answer to the command."""

    id: Any
    answer: Any = None
