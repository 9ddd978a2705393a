"""What a scope lets a user switch on, and what it owns up to leaving out."""

import pytest

from twinbook.engines.errors import InputError
from twinbook.engines.model.scope import EVERY_FIELD, Limits, Scope, fields_named

LIBRARY = Scope(
    limits=Limits(without={"duplicate_ids", "fok"}), optional=frozenset({"duplicate_ids"})
)


def test_an_optional_input_can_be_allowed():
    assert LIBRARY.limited(Limits(allow={"duplicate_ids"})).left_out()["not_sent"] == ["fok"]


def test_to_allow_what_is_sent_anyway_changes_nothing():
    assert LIBRARY.limited(Limits(allow="ioc")).left_out() == LIBRARY.left_out()


def test_what_an_engine_cannot_take_cannot_be_allowed():
    with pytest.raises(InputError, match=r"cannot allow fok: .* only duplicate_ids"):
        LIBRARY.limited(Limits(allow="fok"))


def test_a_name_to_allow_must_exist_and_not_be_ruled_out():
    with pytest.raises(InputError, match="cannot allow 'twins'; choose from"):
        Limits(allow="twins")
    with pytest.raises(InputError, match="ioc is both allowed and ruled out"):
        Limits(allow="ioc", without="ioc")


def test_the_later_of_allow_and_without_wins():
    allowing, ruling_out = Limits(allow="ioc"), Limits(without="ioc")
    assert (allowing.then(ruling_out), ruling_out.then(allowing)) == (ruling_out, allowing)


@pytest.mark.parametrize(
    ("offered", "ignored", "listed"),
    [
        (["lookup"], [], []),
        ([], ["lookup"], []),
        (["lookup"], ["lookup"], ["lookup"]),
        (["lookup.id", "lookup.qty"], ["lookup"], ["lookup"]),
        (["lookup"], ["lookup.qty"], ["lookup.qty"]),
        ([], ["waiting"], ["waiting"]),
    ],
)
def test_a_view_that_is_offered_and_not_compared_is_listed(offered, ignored, listed):
    limits = Limits(without="stop", ignore=ignored)
    scope = Scope(limits=limits, reported=EVERY_FIELD | fields_named(*offered))
    assert scope.left_out()["not_compared"] == listed
