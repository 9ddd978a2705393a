"""The pages of one lane, in order: a treap to find a new page's place, and a list to walk along.

Invariant: keys rise from left to right, and no page weighs more than its parent. Weights are as
good as random, so the expected cost is O(log pages) to insert and O(1) to remove.
"""

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import Table
from twinbook.engines.fast.chains import GOLDEN
from twinbook.engines.fast.store import NIL, Lane, PageSlot


@inlined
def weight_of(serial: int) -> int:
    """It is never 0, which is what NIL weighs."""
    mixed = serial * GOLDEN
    return ((mixed ^ ((mixed >> 32) & 0xFFFFFFFF)) * GOLDEN >> 32) & 0xFFFFFFFF | 1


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


@inlined
def insert_page(pages: Table[PageSlot], lane: Lane, slot: int) -> None:
    page = pages[slot]
    page.parent = page.left = page.right = NIL
    below = lane.root
    while below != NIL:
        page.parent = below
        below = pages[below].left if page.key < pages[below].key else pages[below].right
    parent = pages[page.parent]
    if page.parent == NIL:
        lane.root, page.before, page.after = slot, NIL, NIL
    elif page.key < parent.key:
        parent.left, page.before, page.after = slot, parent.before, page.parent
    else:
        parent.right, page.before, page.after = slot, page.parent, parent.after
    pages[page.before].after = pages[page.after].before = slot
    while page.parent != NIL and pages[page.parent].weight < page.weight:
        _rotate_up(pages, lane, slot)


@inlined
def remove_page(pages: Table[PageSlot], lane: Lane, slot: int) -> None:
    page = pages[slot]
    pages[page.before].after, pages[page.after].before = page.after, page.before
    while page.left != NIL and page.right != NIL:
        heavier = page.left if pages[page.left].weight > pages[page.right].weight else page.right
        _rotate_up(pages, lane, heavier)
    _hand_over(pages, lane, slot, page.left if page.left != NIL else page.right)


@inlined
def first_page(pages: Table[PageSlot], lane: Lane) -> int:
    """The page with the lowest key, or NIL. Nothing writes the left link of NIL."""
    slot = lane.root
    while pages[slot].left != NIL:
        slot = pages[slot].left
    return slot


@inlined
def page_after(pages: Table[PageSlot], slot: int) -> int:
    """The page with the next higher key, or NIL."""
    return pages[slot].after
