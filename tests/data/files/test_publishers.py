"""Downloads go all the way to a model's rows, and the user is told what was left out."""

import bz2
import contextlib
import io
import lzma
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.data.files import samples
from tests.data.files.samples import SAMPLES
from tvpbayes.data.design import build_design
from tvpbayes.data.files import binary


@contextlib.contextmanager
def told(*patterns):
    """Exactly these warnings, in this order."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == len(patterns), messages
    assert all(map(re.search, patterns, messages)), messages


@pytest.mark.parametrize("name", SAMPLES)
def test_a_download_reaches_a_model(read, name):
    sample = SAMPLES[name]
    with told(*sample.warns):
        table = read(sample.content, **sample.options)
    design = build_design(sample.formula, table, time=sample.time, unit=sample.unit)
    assert table.columns.is_unique
    assert len(table) == sample.y.size
    assert list(design.time) == list(sample.times)
    np.testing.assert_array_equal(design.y, sample.y)


def test_a_table_must_be_named_clearly(read):
    with pytest.raises(ValueError, match=r"Several tables match 'monthly'.*3 \(Number of Firms\)"):
        read(samples.PORTFOLIOS, table="monthly")
    for absent in (4, -1, "daily"):
        with pytest.raises(ValueError, match=f"no table {absent!r}"):
            read(samples.PORTFOLIOS, table=absent)
    with pytest.raises(TypeError, match="table"):
        read(samples.PORTFOLIOS, table=True)
    assert read(samples.PORTFOLIOS, table="Value weighted, annual").Food.tolist() == list(samples.Y)


def test_titles_under_one_header_start_tables_only_if_the_times_do(read):
    rows = "2001,{}\n2002,{}\n2003,{}\n"
    text = f"year,y\nNorth\n{rows.format(1, 2, 3)}South\n{rows.format(4, 5, 6)}"
    assert read(text, table="south").y.tolist() == [4, 5, 6]
    with told("line 2 .North"):
        assert read(text, table="north").y.tolist() == [1, 2, 3]
    with told("line 4 .New method"):
        assert len(read("year,y\n2001,1\n2002,2\nNew method\n2003,3\n2004,4\n")) == 4


def test_tables_without_times_and_with_times_across(read):
    text = "Old\nfirm,y\na,1.5\nb,2.5\n\nNew\nfirm,y\na,3.5\nb,4.5\n"
    assert read(text, table="new").y.tolist() == [3.5, 4.5]
    text = "Old\nfirm,2001,2002\na,1,2\nb,3,4\n\nNew\nfirm,2001,2002\na,5,6\nb,7,8\n"
    with told("turned"):
        assert read(text, table="new").value.tolist() == [5, 6, 7, 8]


def test_years_among_their_quarters(read):
    rows = [
        f"{year}{part},{year % 10}.{at}"
        for year in (2001, 2002)
        for at, part in enumerate(["Q1", "Q2", "Q3", "Q4", ""])
    ]
    with told(r"0 \(quarterly\) and 1 \(annual\)"):
        assert read("\n".join(["t,y", *rows])).y.tolist() == [1, 1.1, 1.2, 1.3, 2, 2.1, 2.2, 2.3]
    with told("turned"):
        table = read("geo,2002,2001,2002Q1,2001Q4\nAT,1,2,3,4\nBE,5,6,7,8\n", table="annual")
    assert table.to_numpy().tolist() == [
        ["AT", 2002, 1],
        ["AT", 2001, 2],
        ["BE", 2002, 5],
        ["BE", 2001, 6],
    ]


def test_years_over_quarters_across_the_columns(read):
    with told("turned"):
        table = read("Line,Item,2001,,2002\n,,Q3,Q4,Q1\n1,gdp,1.5,2,3\n2,cpi,4,5,6\n3,pop,7,8,9\n")
    assert list(table) == ["period", "gdp", "cpi", "pop"]
    assert table.period.tolist() == list(pd.period_range("2001Q3", "2002Q1", freq="Q"))
    assert table.cpi.tolist() == [4, 5, 6]


def test_a_variable_that_one_unit_lacks_is_missing_there(read):
    with told("turned"):
        table = read("geo,series,2001,2002\nAT,y,1,2\nAT,x,3,4\nBE,x,5,6\nCH,y,,\n")
    assert table.fillna(0)[["y", "x"]].to_numpy().T.tolist() == [
        [1, 2, 0, 0, 0, 0],
        [3, 4, 5, 6, 0, 0],
    ]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",USA,,UK,\nDate,gdp,cpi,gdp,cpi", "Date USA_gdp USA_cpi UK_gdp UK_cpi"),
        ("Ticker,A,A,B,B\nPrice,Low,High,Low,High\nDate,,,,", "Date A_Low A_High B_Low B_High"),
        ("Year,GDP,,CPI,\n,real,nominal,all,core", "Year real nominal all core"),
        (",,,,Total\n,,,Real,Return\nDate,P,D,Price,Price", "Date P D Real_Price Return_Price"),
        ("Yields, by maturity\n\nDate,1,2,5,10", "Date 1 2 5 10"),
    ],
)
def test_headers_on_several_rows(read, header, names):
    table = read(f"{header}\n2001,1.5,2,3,4\n2002,2.5,3,4,5\n2003,0.5,1,2,3\n")
    assert list(table) == names.split()
    assert table.iloc[:, 1].tolist() == [1.5, 2.5, 0.5]


@pytest.mark.parametrize(
    "text",
    [
        "firm,founded,closed\na,1990,1995\nb,1980,2001\nc,1985,1999\n",
        "day,2019,2020\n2021-01-01,1,2\n2021-01-02,3,4\n2021-01-03,5,6\n",
        "year,y\n2001,1\n20O2,2\n2003,3\n",
        "month,y\n200101,1\n2001,2\n200103,3\n",
        "year,y,x\n2001,1,2\n2002,n.v.,k.A.\n2003,3,4\n",
        "y,x\n1.5,2\nfoo,bar\n3.5,4\n",
        "year,y\n2001,1\n2002,2\n2003*,3\n",
    ],
)
def test_rows_of_data_are_not_taken_for_anything_else(read, text):
    table = read(text)
    assert list(table) == text.partition("\n")[0].split(",")
    assert len(table) == 3


def test_codes_with_no_label_and_a_single_year_after_the_months(read):
    months = "200101,1.5\n200102,2.5\n200103,3.5\n"
    with told("line 2 .5.: between"):
        assert read(f"month,y\n,5\n{months}").y.tolist() == [1.5, 2.5, 3.5]
    assert read(f",y\n{months}\n,y\n2001,7.5\n", table="annual").y.tolist() == [7.5]


def test_quarters_in_words_beside_their_years(read):
    rows = "2001;3. Quartal;1,5\n2001;4. Quartal;2\n2002;1. Quartal;3\n"
    with told("Mrd. EUR", "Added the column 'period'"):
        table = read(f";;BIP\n;;Mrd. EUR\n{rows}")
    assert table.period.tolist() == list(pd.period_range("2001Q3", "2002Q1", freq="Q"))
    assert table.BIP.tolist() == [1.5, 2, 3]


def test_units_and_footnotes_around_a_short_table_with_months_across(read):
    text = "Place,Aland,,\nItem,January 2024,February 2024,March 2024\n,2002=100,,\n"
    text += "All,1.5,2,3\nFood,4,5,6\n\nFootnotes:\n1,Revised\n2,Estimated\n3,Other\n"
    with told("2002=100", "Revised", "turned"):
        table = read(text)
    assert table[["All", "Food"]].to_numpy().T.tolist() == [[1.5, 2, 3], [4, 5, 6]]


def test_notes_on_one_series_do_not_split_a_unit(read):
    text = "Country,Subject,Note,2001,2002\nA,y,old,1,2\nA,x,new,3,4\nB,y,new,5,6\nB,x,old,7,8\n"
    with told("in place of 'Subject' and 'Note'"):
        assert read(text).to_numpy()[-1].tolist() == ["B", 2002, 6, 8]


def test_an_empty_line_among_the_details_and_two_spellings_of_an_accent(read):
    with told("between the header"):
        assert list(read(samples.BUNDESBANK.replace("Decimals", "\nDecimals")))[1] == "BBX.M.A01"
    with told("line 2", "turned"):
        table = read("geo,series,2001,2002\n,,-,-\nÎle,y,1,2\nI\u0302le,x,3,4\nB,y,5,6\nB,x,7,8\n")
    assert table.to_numpy()[0].tolist() == ["Île", 2001, 1, 3]
    assert len(table) == 4


def test_the_date_of_an_update_needs_no_option(read):
    rows = samples.lines("14/03/24 23:00:00,AT,{},{}", samples.MONTHS, samples.Y)
    table = read(f"LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE\n{rows}")
    assert table.TIME_PERIOD.tolist() == list(samples.MONTHS)


def test_numbered_footnotes_are_not_data(read):
    rows = samples.lines("{},{}", samples.YEARS, samples.Y)
    with told("lines 22 and 23"):
        table = read(f"year,y\n{rows}\nFootnotes:\n1,Revised\n2,Estimated\n")
    assert table.y.tolist() == list(samples.Y)


@pytest.mark.parametrize("cell", ["0.7 p", "0.7 bep", "0.7(P)", "0.7 [r]"])
def test_a_flag_leaves_its_number(read, cell):
    with told("1 flag"):
        assert read(f"t,y\n1,{cell}\n2,3\n").y.tolist() == [0.7, 3]


@pytest.mark.parametrize("cells", [("1.2 bn", "9"), ("1.2 m", "9"), ("1 b", "2 c"), ("x", "/")])
def test_scales_and_labels_are_not_flags(read, cells):
    assert tuple(read("t,y\n1,{}\n2,{}\n".format(*cells)).y) == cells


def test_codes_for_missing_match_however_they_are_spelt(read):
    text = "t;y;x;g\n1;-99,990;n.v.;a\n2;1,5;-999;N.V.\n3;2,5;4;b\n"
    table = read(text, missing=["-99.99", -999.0, "n.v."])
    assert table.fillna(0).to_numpy().tolist() == [[1, 0, 0, "a"], [2, 1.5, 0, 0], [3, 2.5, 4, "b"]]
    assert read("t,y\n1,-9\n2,5%\n", missing=-9).y.fillna(0).tolist() == [0, 5]
    with pytest.raises(TypeError, match="missing"):
        read(text, missing={"y": -999})


@pytest.mark.parametrize("method", ["to_parquet", "to_stata", "to_excel"])
def test_codes_for_missing_in_other_formats(read, method):
    kind = float if method == "to_excel" else np.float32
    frame = pd.DataFrame({"y": np.array([-99.99, 1], kind), "n": [2, -999], "g": ["a", "none."]})
    options = {"to_stata": {"write_index": False, "version": 118}}.get(method, {"index": False})
    getattr(frame, method)(buffer := io.BytesIO(), **options)
    table = read(buffer.getvalue(), missing=np.array([-99.99, -999, "none."], dtype=object))
    assert table.fillna(0).to_numpy().tolist() == [[0, 2, "a"], [1, 0, 0]]
    with pytest.raises(ValueError, match="no table 1"):
        read(buffer.getvalue(), table=1)


def test_archives(read, monkeypatch):
    text = samples.YFINANCE
    for compress in (bz2.compress, lzma.compress):
        assert_frame_equal(read(compress(text.encode())), read(text))
    both = samples.zipped(small="t,y\n1,2\n", large=text)
    assert read(both, sheet="small.csv").y.tolist() == [2]
    with pytest.raises(ValueError, match=r"No file in the archive is 'other'.*'small.csv'"):
        read(both, sheet="other")
    assert len(read(samples.zipped(book=samples.ABS), sheet="Data1")) == 18
    monkeypatch.setattr(binary, "MAX_FILE_BYTES", 100)
    for packed in (bz2.compress(text.encode()), samples.zipped(only=text)):
        with pytest.raises(ValueError, match="bytes once unpacked"):
            read(packed)


def test_a_workbook_needs_none_of_its_properties(read):
    with (
        zipfile.ZipFile(io.BytesIO(samples.ABS)) as whole,
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as damaged,
    ):
        for name in whole.namelist():
            damaged.writestr(name, b"<a" if name.startswith("docProps") else whole.read(name))
    assert_frame_equal(read(buffer.getvalue()), read(samples.ABS))
