"""The pages of one lane, in order: a treap.

Invariant: keys rise from left to right, and no page weighs more than its parent. Weights are as
good as random, so the expected cost is O(log pages) to insert and O(1) to remove.
"""

from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import Table
from twinbook.engines.fast.chains import GOLDEN
from twinbook.engines.fast.store import NIL, Lane, PageSlot


@inlined
def weight_of(serial: int) -> int:
    mixed = serial * GOLDEN
    return ((mixed ^ ((mixed >> 32) & 0xFFFFFFFF)) * GOLDEN >> 32) & 0xFFFFFFFF


@inlined
def _hand_over(pages: Table[PageSlot], lane: Lane, old: int, new: int) -> None:
    """Hang `new` where `old` hangs."""
    parent = pages[old].parent
    pages[new].parent = parent
    if parent == NIL:
        lane.root = new
    elif pages[parent].left == old:
        pages[parent].left = new
    else:
        pages[parent].right = new


@inlined
def _rotate_up(pages: Table[PageSlot], lane: Lane, slot: int) -> None:
    page, parent = pages[slot], pages[slot].parent
    _hand_over(pages, lane, parent, slot)
    if pages[parent].left == slot:
        moved = pages[parent].left = page.right
        page.right = parent
    else:
        moved = pages[parent].right = page.left
        page.left = parent
    pages[moved].parent = parent
    pages[parent].parent = slot


@subroutine
def insert_page(pages: Table[PageSlot], lane: Lane, slot: int) -> None:
    page = pages[slot]
    page.parent = page.left = page.right = NIL
    below = lane.root
    while below != NIL:
        page.parent = below
        below = pages[below].left if page.key < pages[below].key else pages[below].right
    if page.parent == NIL:
        lane.root = slot
    elif page.key < pages[page.parent].key:
        pages[page.parent].left = slot
    else:
        pages[page.parent].right = slot
    while page.parent != NIL and pages[page.parent].weight < page.weight:
        _rotate_up(pages, lane, slot)


@subroutine
def remove_page(pages: Table[PageSlot], lane: Lane, slot: int) -> None:
    page = pages[slot]
    while page.left != NIL and page.right != NIL:
        heavier = page.left if pages[page.left].weight > pages[page.right].weight else page.right
        _rotate_up(pages, lane, heavier)
    _hand_over(pages, lane, slot, page.left if page.left != NIL else page.right)


@inlined
def page_after(pages: Table[PageSlot], slot: int) -> int:
    """The page with the next higher key, or NIL."""
    if pages[slot].right != NIL:
        slot = pages[slot].right
        while pages[slot].left != NIL:
            slot = pages[slot].left
        return slot
    while pages[slot].parent != NIL and pages[pages[slot].parent].right == slot:
        slot = pages[slot].parent
    return pages[slot].parent
