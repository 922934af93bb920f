from threading import Event

import pytest

from pipeline.ahead import ahead


def test_the_next_item_is_made_while_this_one_is_in_use():
    second_begun = Event()

    def items():
        yield 0
        second_begun.set()
        yield 1

    coming = ahead(items())
    assert next(coming) == 0
    assert second_begun.wait(60)
    assert list(coming) == [1]


def test_an_error_arrives_after_the_items_before_it():
    coming = ahead(1 / n for n in (2, 4, 0, 8))
    assert [next(coming), next(coming)] == [0.5, 0.25]
    with pytest.raises(ZeroDivisionError):
        next(coming)
