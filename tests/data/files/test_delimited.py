import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tvpbayes import read_table

CLEAN = """\
year,région,sales,rate
2001,Île,1234.5,-0.5
2002,Süd,987.25,1.25
2003,Île,12345.75,0.125
2004,Nord,1500.0,-2.0
"""
EXPECTED = pd.DataFrame(
    {
        "year": [2001, 2002, 2003, 2004],
        "région": ["Île", "Süd", "Île", "Nord"],
        "sales": [1234.5, 987.25, 12345.75, 1500.0],
        "rate": [-0.5, 1.25, 0.125, -2.0],
    }
)
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")


def grouped(text, mark):
    return re.sub(r"(\d)(\d{3}[.,]\d)", rf"\1{mark}\2", text)


SAME = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "stated separator": "sep=#\n" + CLEAN.replace(",", "#"),
    "decimal commas": EUROPEAN,
    "thousands commas": grouped(SEMICOLONS, ","),
    "thousands points": grouped(EUROPEAN, "."),
    "thousands spaces": grouped(EUROPEAN, "\u202f"),
    "thousands apostrophes": grouped(SEMICOLONS, "'"),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "accountants' brackets": re.sub(r"-(.*)", r"(\1)", CLEAN),
    "symbols": re.sub(r",([\d.]+),(.*)", r",$\1,\2%", CLEAN),
    "separate accents": CLEAN.replace("é", "e\u0301").replace("Î", "I\u0302", 1),
    "title": "Sales, by region; in euros\n\n" + EUROPEAN,
    "details above": "Source,Survey,,\nExported,2024-01-31,,\nRows,4,,\n" + CLEAN,
    "comments above": "# one, two, three, four, five\n" + CLEAN,
    "group names above": "when,where,amounts,amounts\n" + CLEAN,
    "empty rows": CLEAN.replace("\n2003", "\n\n,,,\n  \n2003") + ",,,\n\n",
    "empty columns": re.sub(r".+", r",\g<0>,,", CLEAN),
    "joined files": CLEAN.replace("\n2002", "\nyear,région,sales,rate\n2002"),
    "note below": CLEAN + "\nSource: our own survey\n",
}


@pytest.mark.parametrize("name", SAME)
def test_ways_of_saving_one_table(read, name):
    assert_frame_equal(read(SAME[name]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_unicode(read, encoding):
    assert_frame_equal(read(CLEAN.encode(encoding)), EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (CLEAN + "Total,,16067.5,-1.125\n", "line 6 .*total"),
        (CLEAN.replace("rate\n", "rate\n,,EUR,%\n"), "line 2 .*header"),
        (CLEAN.replace("rate\n", "rate\n,,-,-\n"), "line 2 .*header"),
        (CLEAN + ",Total,16067.5,-1.125\n", "line 6 .*total"),
        (CLEAN + "Revised in May, see notes\n", "line 6 .*note"),
    ],
)
def test_what_is_assumed_or_skipped_is_said(read, content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert_frame_equal(read(content), EXPECTED)


def test_other_code_pages(read):
    assert read("city,y\nŁódź,1\n".encode("cp1250"), encoding="cp1250").city[0] == "Łódź"
    assert_frame_equal(read(CLEAN.encode("utf-16-le"), encoding="utf-16-le"), EXPECTED)


def test_floats_keep_every_digit(read):
    values = np.random.default_rng(0).normal(size=30_000) * 10.0 ** np.arange(-150, 150, 0.01)
    table = pd.DataFrame({"t": np.arange(30_000) + 2**60, "y": values})
    assert_frame_equal(read(table.to_csv(index=False)), table, check_exact=True)


@pytest.mark.parametrize("mark", ["", ".", "..", "NA", "#N/A", "n/a", "NaN", "null", "***", ":"])
def test_marks_for_a_missing_value(read, mark):
    table = read(CLEAN.replace("1234.5", mark).replace("1500.0", mark))
    assert_frame_equal(table, EXPECTED.assign(sales=[np.nan, 987.25, 12345.75, np.nan]))


def test_spreadsheet_errors_and_short_lines_are_missing_with_a_warning(read):
    with pytest.warns(UserWarning, match="#DIV/0! in line 3"):
        assert read(CLEAN.replace("1.25", "#DIV/0!")).rate.isna().tolist() == [0, 1, 0, 0]
    with pytest.warns(UserWarning, match="fewer fields.*line 5"):
        assert read(CLEAN.replace(",-2.0", "")).rate.isna().tolist() == [0, 0, 0, 1]


def test_labels_that_resemble_marks_or_totals_are_kept(read):
    assert read("area,y\nEU,1\nNA,2\nZA,3\n").area.tolist() == ["EU", "NA", "ZA"]
    assert read("aid,y\nNone,1\nSome,2\nNA,3\n").aid.fillna("?").tolist() == ["None", "Some", "?"]
    assert len(read("firm,y\nShell,1\nBP,NA\n")) == len(read("firm,area\nShell,EU\nBP,UK\n")) == 2
    assert len(read("firm,y\nShell,1\nShell,2\nTotal,3\nTotal,4\n")) == 4


def test_rows_of_missing_values_keep_their_place(read):
    assert read("y\n1,5\n\n2,5\n").y.fillna(0).tolist() == [1.5, 0, 2.5]
    assert read("y,x\nNA,NA\n1.5,2.5\nNA,NA\n").y.fillna(0).tolist() == [0, 1.5, 0]
    assert len(read("t,y\n2020Q1,\n2020Q2,1\n2020Q3,\n")) == 3
    with pytest.warns(UserWarning, match="Empty lines among the data"):
        assert len(read("y,x\n1.5,2.5\n,\n3.5,4.5\n")) == 2


def test_headers_with_gaps_or_numbers(read):
    assert list(read(",y\n2020Q1,1\n2020Q2,2\n")) == ["column_1", "y"]
    assert list(read("date,1,10\n2020Q1,1.5,2\n2020Q2,2.5,3\n")) == ["date", "1", "10"]
    assert list(read('"real\ngdp",y\n1,2\n')) == ["real gdp", "y"]


def test_booleans_and_dates(read):
    table = read("q,day,on\n1959Q4,31/12/1959,TRUE\n1960Q1,01/02/1960,false\n")
    assert table.q.tolist() == [pd.Period("1959Q4"), pd.Period("1960Q1")]
    assert table.day.tolist() == [pd.Timestamp("1959-12-31"), pd.Timestamp("1960-02-01")]
    assert table.on.tolist() == [True, False]
    assert read("month;y\n12.2019;1,5\n01.2020;2\n").month[1] == pd.Period("2020-01")
    with pytest.warns(UserWarning, match="45322 is 2024-01-31"):
        assert read("Date,y\n45322,1\n45351,2\n").Date[1] == pd.Timestamp("2024-02-29")


def test_an_option_settles_day_and_month(read):
    text = "day,y\n01/02/2024,1\n01/03/2024,2\n"
    with pytest.raises(ValueError, match=r"data.csv: The date '01/02/2024'.*--dayfirst"):
        read(text)
    assert read(text, dayfirst=True).day.dt.month.tolist() == [2, 3]
    assert read(text, dayfirst=False).day.dt.month.tolist() == [1, 1]
    with pytest.raises(ValueError, match="day first"):
        read(text + "01/13/2024,3\n", dayfirst=True)


def test_a_thousand_or_three_decimals(read):
    for text in ("t;y\n1;1,234\n2;987\n", 't,y\n1,"1,234"\n2,987\n'):
        with pytest.raises(ValueError, match=r"'1,234' in column 'y', line 2.*--decimal"):
            read(text)
        assert read(text, decimal=".").y.tolist() == [1234, 987]
        assert read(text, decimal=",").y.tolist() == [1.234, 987]
    assert read("y;x\n1.234;0,5\n").y[0] == 1234
    assert read("y;x\n1.234;0.5\n").y[0] == read("y,x\n1.234,5\n").y[0] == 1.234


@pytest.mark.parametrize("cells", [("5%", "0.05"), ("$5", "€5"), ("5", "5²"), ("5", "<5")])
def test_numbers_on_different_scales_stay_text(read, cells):
    assert tuple(read("t,y\n1,{}\n2,{}\n".format(*cells)).y) == cells


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("year,y\n", "no rows of data"),
        (CLEAN.replace("1234.5", "1,234.5"), "Line 2 has 5 fields, and the header on line 1 has 4"),
        (CLEAN.replace("year,", ""), "Line 2 has 4 fields"),
        (CLEAN.replace("Süd", '"Süd'), "line 3.*quotation mark"),
        (SEMICOLONS.replace("1.25", "1,25"), "'rate' mixes decimal points"),
        (CLEAN.encode("utf-16-le"), "name its encoding"),
        (CLEAN.encode("utf-16")[:-1], "name its encoding"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (bytes(range(256)) * 4, "not a table"),
        ("<!DOCTYPE html><p>Not found", "not a table"),
    ],
)
def test_a_bad_file_is_explained(read, content, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        read(content)


def test_bad_options(read, tmp_path):
    for options in ({"encoding": "klingon"}, {"decimal": ";"}, {"sheet": "Data"}):
        with pytest.raises(ValueError, match=repr(*options.values())):
            read(CLEAN, **options)
    with pytest.raises(TypeError, match="dayfirst"):
        read(CLEAN, dayfirst="no")
    with pytest.raises(FileNotFoundError):
        read_table(tmp_path / "absent.csv")


@pytest.mark.filterwarnings("ignore:The file is not Unicode")
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
@pytest.mark.parametrize("rows", [2, 3000])
@pytest.mark.parametrize("name", ["año", "price £", "Größe", "€ value", "µg/m³", "produção"])
def test_one_accent_among_numbers(read, name, rows, encoding):
    text = f"t,{name}\n" + "".join(f"{n},{n / 4}\n" for n in range(rows))
    assert list(read(text.encode(encoding))) == ["t", name]
