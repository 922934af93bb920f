"""Dates compare as dates, however they are spelt."""

import pytest

from pipeline.files.reader import read_table
from pipeline.files.settings import FileSettings
from pipeline.files.spec import Field, TableSpec
from support import to_csv

SPEC = TableSpec("things", "", ("thing_id",), (Field("thing_id", "id", "", needs="cell"), Field("day", "date", "")))


def dates(*texts, **given):
    content = to_csv([["thing_id", "day"], *enumerate(texts)]).encode()
    return read_table(SPEC, [("things.csv", content, FileSettings(**given))])


@pytest.mark.parametrize(
    "text",
    ["1988-01-02", "1988/1/2", "19880102", "1988-01-02T00:00:00", "2 January 1988", "Jan 2nd, 1988", "02-Jan-88",
     "Saturday, January 2, 1988", "2. Januar 1988", "2 de enero de 1988", "2.1.1988", "1988年1月2日", "32144",
     "02JAN1988", "2 Jan 1988 12:00 AM"],
)  # fmt: skip
def test_a_spelling(text):
    table = dates(text)
    assert (table.problems, table["day"][0], table["day:text"][0]) == ([], "1988-01-02", text)


@pytest.mark.parametrize("text", ["1988-01-02T18:00:00Z", "1988-01-02 18:00", "2 Jan 1988, 6:00 pm", "32144.75"])
def test_a_time_of_day_is_kept(text):
    assert dates(text)["day"][0] == "1988-01-02 18:00:00"


@pytest.mark.parametrize(
    ("texts", "setting", "expected"),
    [
        (["1/2/2010", "13/2/2010"], "", "2010-02-01"),
        (["1/2/2010", "2/13/2010", "2010-05-06"], "", "2010-01-02"),
        (["1.2.2010", "2.13.2010"], "", "2010-01-02"),
        (["1/2/2010"], "day_first", "2010-02-01"),
        (["1/2/2010"], "month_first", "2010-01-02"),
        (["10-11-12", "88-01-02"], "", "2010-11-12"),
        (["3/3/2010"], "", "2010-03-03"),
        (["02-Mar-10"], "", "2010-03-02"),
        (["June 5 2010", "13/2/2010"], "", "2010-06-05"),
    ],
)
def test_the_column_or_a_setting_gives_the_order(texts, setting, expected):
    table = dates(*texts, date_order=setting)
    assert (table.problems, table["day"][0]) == ([], expected)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1/2/2010"], "is ambiguous: it is 2010-01-02 or 2010-02-01"),
        (["1/2/2010", "13/2/2010", "2/13/2010"], "is ambiguous"),
        (["13-11-12"], "is ambiguous"),
        (["2010"], "is not a date"),
        (["May 2010"], "is not a date"),
        (["2010-02-30"], "is not a date"),
        (["before 2 May 2010"], "is not a date"),
        (["2010-02-03 25:00"], "has no valid time"),
    ],
)
def test_a_date_that_cannot_be_told_is_refused(texts, expected):
    assert f"line 2, column day: {texts[0]!r} {expected}" in str(dates(*texts).problems[0])


def test_blanks_stay_blank():
    table = dates("", "unknown", "2010-01-01")
    assert (table.problems, table["day"].tolist()) == ([], ["", "", "2010-01-01"])


def test_a_file_with_no_rows():
    assert (dates().problems, len(dates())) == ([], 0)
