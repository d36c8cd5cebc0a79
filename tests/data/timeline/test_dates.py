import pandas as pd
import pytest

from tvpbayes.data.timeline.dates import AmbiguousDates, parse_dates


def read(texts, dayfirst=None):
    return list(parse_dates(texts.split("|"), "t", dayfirst).astype(str))


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        ("1959Q3", "1959Q3|1959q3|1959-Q3|1959 Q3|1959:Q3|Q3 1959|Q3/1959|3Q1959|1959T3|1959:III"),
        ("1959Q3", "3rd quarter 1959|1959 Quarter 3"),
        ("1959-07", "1959-07|1959M07|1959m7|1959/07|07/1959|Jul 1959|July-1959|1959 JUL"),
        ("1959-07-21", "1959-07-21|1959/7/21|21/07/1959|21.07.1959|21 Jul 1959|21jul1959"),
        ("1959-07-21", "7/21/1959|July 21, 1959|Tuesday, July 21st 1959|7/21/1959 0:00"),
        ("1959-07-21 15:30:00", "1959-07-21T15:30|7/21/1959 3:30 PM|21 July 1959 15:30:00"),
        ("2020-12-28/2021-01-03", "2020-W53|2020W53"),
    ],
)
def test_the_usual_spellings(expected, spellings):
    for text in spellings.split("|"):
        assert read(text) == [expected]


def test_four_parts_a_year_are_quarters():
    assert read("1959:2|1959:3|1959:4|1960:1") == ["1959Q2", "1959Q3", "1959Q4", "1960Q1"]


def test_day_and_month_are_never_guessed():
    texts = "01/01/2024|01/02/2024|01/03/2024"
    with pytest.raises(AmbiguousDates, match=r"'01/02/2024'.*--dayfirst or --monthfirst"):
        read(texts)
    assert read(texts, True) == ["2024-01-01", "2024-02-01", "2024-03-01"]
    assert read(texts, False) == ["2024-01-01", "2024-01-02", "2024-01-03"]


def test_one_clear_date_settles_its_column():
    assert read("01/02/2024|13/02/2024")[0] == "2024-02-01"
    assert read("01/02/2024|02/13/2024")[0] == "2024-01-02"


@pytest.mark.parametrize(
    ("texts", "dayfirst", "expected"),
    [
        ("Dec-99|Jan-00", None, ["1999-12", "2000-01"]),
        ("Dec-47|Jan-70|May-95|Feb-18", None, ["1947-12", "1970-01", "1995-05", "2018-02"]),
        ("Q4 89|Q1 90", None, ["1989Q4", "1990Q1"]),
        ("12/31/23|1/1/24", None, ["2023-12-31", "2024-01-01"]),
        ("31.12.23|01.01.24", True, ["2023-12-31", "2024-01-01"]),
    ],
)
def test_two_digit_years_stay_together_and_are_reported(texts, dayfirst, expected):
    with pytest.warns(UserWarning, match=f"read as {expected[0][:4]} to {expected[-1][:4]}"):
        assert read(texts, dayfirst) == expected


def test_offsets_that_change_with_summer_time():
    days = "2021-03-27T00:00+01:00|2021-03-29T00:00+02:00"
    assert read(days) == ["2021-03-27", "2021-03-29"]
    hours = parse_dates(["2021-03-28T01:00+01:00", "2021-03-28T03:00+02:00"], "t")
    assert hours[1] - hours[0] == pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("texts", "dayfirst", "message"),
    [
        ("13/01/2024|01/14/2024", None, "mix day first"),
        ("01/13/2024", True, r"'01/13/2024' in t \(day first\)"),
        ("2024-12-01|13/01/2024", True, "written in two ways"),
        ("24/01/30|24/01/31", None, "its day or its year"),
        ("Jan-01|Jan-02|Jan-03", None, "four digits"),
        ("2023-02-28|2023-02-30", None, "'2023-02-30'"),
        ("2023-12|2023-13", None, "'2023-13'"),
        ("2023Q4|2023Q5", None, "'2023Q5'"),
        ("2021-W53", None, "'2021-W53'"),
        ("2023-01-01 10:00Z|2023-01-01 11:00", None, "time zone"),
    ],
)
def test_unclear_dates_are_named(texts, dayfirst, message):
    with pytest.raises(ValueError, match=message):
        read(texts, dayfirst)
