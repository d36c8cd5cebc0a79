"""Each rule's guess on awkward files, and the option that overrides it."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.data.files.samples import YFINANCE, workbook

TABLE = pd.DataFrame(
    {"year": [2001, 2002, 2003, 2004], "flow": [1.5, 2.5, 4, 3], "n": [7, 5, 8, 6]}
)
UNNAMED = TABLE.set_axis(["column_1", "column_2", "column_3"], axis=1)
COMMAS = TABLE.to_csv(index=False, header=False)
SPACES = COMMAS.replace(",", "    ")
PROSE = "Gauged at dawn, noon, and dusk\nIce, weed, or silt may block it\n" * 3


def commented(text, mark="#"):
    return "".join(f"{mark} {line}\n" for line in text.splitlines())


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("between", [" ", ", ", "\t"])
def test_a_header_that_numpy_wrote(read, delimiter, between):
    header = f"A weir\n{between.join(TABLE)}"
    np.savetxt(file := io.BytesIO(), TABLE, delimiter=delimiter, header=header)
    assert_frame_equal(read(file.getvalue()), TABLE.astype(float))


NAMED = {
    "no space after the mark": "#year flow n\n" + SPACES,
    "percent signs": commented(PROSE + "\nyear, flow, n", "%") + SPACES,
    "slashes": "// year flow n\n" + SPACES,
    "a semicolon": "; year flow n\n" + SPACES,
    "a ruled line": "# year flow n\n# ---- ---- -\n" + SPACES,
    "a tab after the mark": "#\tyear\tflow\tn\n" + COMMAS.replace(",", "\t"),
    "three words over a plain header": "# Three word title\nyear flow n\n" + SPACES,
    "hundreds of comments": commented(PROSE * 100) + "year flow n\n" + SPACES,
    "an open quotation mark": '# "Weir, upper\nyear,flow,n\n' + COMMAS,
    "comments below": "year flow n\n" + SPACES + "# 2005 is to come, 9.5 or so\n",
}


@pytest.mark.parametrize("name", NAMED)
def test_comments_never_move_the_names(read, name):
    assert_frame_equal(read(NAMED[name]), TABLE)


@pytest.mark.parametrize(
    "text",
    [
        COMMAS,
        "Flows\n\n" + COMMAS,
        commented(PROSE) + SPACES,
        "# one, two, three, four\n" + COMMAS,
        "# flow count\n" + SPACES,
        "#         mean daily flow\n" + SPACES,
        "# 2000 0.5 3\n" + SPACES,
    ],
)
def test_rows_with_times_need_no_header(read, text):
    assert_frame_equal(read(text), UNNAMED)


def test_a_stray_word_does_not_make_a_dated_row_the_header(read):
    assert read(COMMAS.replace("1.5", "about 1.5")).column_3.tolist() == TABLE.n.tolist()


def test_prose_with_commas_above_spaces(read):
    assert_frame_equal(read(f"{PROSE}\nyear flow n\n{SPACES}"), TABLE)
    assert read("y\n1 234.5\n2 345.5\n987.5\n").y.tolist() == [1234.5, 2345.5, 987.5]


def test_three_decimals_between_spaces(read):
    with pytest.warns(UserWarning, match="read with three decimals"):
        assert read("t y\n1 7.125\n2 8.000\n").y.tolist() == [7.125, 8]
    with pytest.raises(ValueError, match="--decimal"):
        read("t y\n1 7.125\n2 980\n")


def test_names_and_labels_that_start_with_a_mark_are_kept(read):
    for name in ("#", "# of firms", "#id", "% change"):
        assert list(read(f"{name},y\n1,2.5\n2,3.5\n")) == [name, "y"]
    assert list(read("# date,old\nt,y\n2001,2.5\n2002,3\n2003,4\n")) == ["t", "y"]
    assert list(read("# y x\n1 2.5 4\n2 3.5 6\n")) == ["#", "y", "x"]
    assert read("rank,y\n#1,2.5\n#2,3.5\n")["rank"].tolist() == ["#1", "#2"]
    for text in ("#N/A 1.5\n2 2.5\n", "#1,1.5\nb,2.5\n", "%a,1.5\nb,2.5\n"):
        assert read(text, header=False).column_2.tolist() == [1.5, 2.5]
    assert read("y x\n#N/A 1.5\n2.5 3.5\n").x.tolist() == [1.5, 3.5]


def test_a_row_that_was_commented_out_is_not_data(read):
    with pytest.warns(UserWarning, match="line 3 .# 9.5 9.5"):
        assert read("y x\n1.5 2.5\n# 9.5 9.5\n3.5 4.5\n").y.tolist() == [1.5, 3.5]


@pytest.mark.parametrize("text", ["1,2\n3,4\n5,6\n", "a,NA,1.5\nb,2,2.5\nc,3,0.5\n", "1.5\n2\n3\n"])
def test_a_first_row_that_could_be_names_is_pointed_out(read, text):
    with pytest.warns(UserWarning, match="No header was found, so line 1 .* counts as data"):
        guessed = read(text)
    assert len(guessed) == 3
    assert_frame_equal(read(text, header=False), guessed)
    assert list(read(text, header=1)) == text.partition("\n")[0].split(",")


def test_a_stated_header(read):
    text = f'"Unclosed; title\n1,2,3,4,5\n\nyear,flow,n\n{COMMAS}'
    assert_frame_equal(read(text, header=4), TABLE)
    assert_frame_equal(read(commented("A b c\nyear flow n") + SPACES, header=2), TABLE)
    with pytest.warns(UserWarning, match="line 2 .Date, Mean flow"):
        assert_frame_equal(read("year,flow,n\nDate,Mean flow,Count\n" + COMMAS, header=1), TABLE)
    assert list(read(YFINANCE, header=1)) == list(read(YFINANCE))
    book = workbook(Data=[["Date", "a", "b"], [], list(TABLE), *TABLE.astype(object).to_numpy()])
    assert_frame_equal(read(book, header=3), TABLE)


def test_a_stated_lack_of_header_keeps_the_first_row(read):
    assert read("a,low\nb,high\n", header=False).column_2.tolist() == ["low", "high"]
    assert len(read("Title\nx,n.v.\ny,1.5\nz,2.5\n", header=False)) == 3
    assert_frame_equal(read("# year,flow,n\n" + COMMAS, header=False), UNNAMED)


def test_a_stated_separator_and_no_notes(read):
    assert_frame_equal(read(f"year,flow,n\n{COMMAS}".replace(",", "~"), separator="~"), TABLE)
    text = "firm,y\nShell,1.5\nBP,2.5\nTotal,3.5\n"
    with pytest.warns(UserWarning, match="a total"):
        assert len(read(text)) == 2
    assert read(text, notes=False).y.tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    "note", ['Source,"The "Blue Book", table 2"', 'Note,"Pipes of 5" or more"', 'Note,"Cut sh']
)
def test_only_a_note_may_have_a_stray_quotation_mark(read, note):
    with pytest.warns(UserWarning, match="line 7 .*a note"):
        assert_frame_equal(read(f"year,flow,n\n{COMMAS}\n{note}\n"), TABLE)
    for row in ('"2005,3.5,4', '2005,"3.5"1,4'):
        with pytest.raises(ValueError, match=r"line 6 .*quotation mark"):
            read(f"year,flow,n\n{COMMAS}{row}\n")


@pytest.mark.parametrize("dash", ["-", "--", "\u2013"])
def test_a_dash_is_never_settled_in_silence(read, dash):
    text = f"t,y,g\n1,2.5,a\n2,{dash},{dash}\n3,..,b\n"
    with pytest.raises(ValueError, match=f"in 'y', starting with '{dash}' in line 3.*--dash zero"):
        read(text)
    table = read(text, dash="missing")
    assert table.y.isna().tolist() == [False, True, True]
    assert read(text, missing=dash).y.equals(table.y)
    assert_frame_equal(read(text, dash="zero"), table.assign(y=[2.5, 0, np.nan]))


def test_a_first_row_of_dashes_may_be_zeros(read):
    assert read("y,x\n-,-\n1.5,2\n2.5,3\n", dash="zero").y.tolist() == [0, 1.5, 2.5]


def test_a_star_or_two_is_missing_only_among_numbers(read):
    with pytest.warns(UserWarning, match="1 flag"):
        table = read("t,y,p\n1,1.5,*\n2,**,***\n3,2.5,**\n")
    assert table.y.isna().tolist() == [False, True, False]
    assert table.p.tolist() == ["*", "***", "**"]


@pytest.mark.parametrize(
    ("corner", "labels", "names"),
    [
        ("", ["gdp", "cpi", "pop"], ["gdp", "cpi", "pop"]),
        ("Line,,Unit", ["1,gdp,bn", "2,cpi,%", "3,pop,m"], ["gdp", "cpi", "pop"]),
        ("Line,", ["1,goods", "2,tax", "3,goods"], ["goods_2", "tax", "goods_4"]),
        ("geo,series", ["AT,y", "AT,x", "BE,y"], ["AT_y", "AT_x", "BE_y"]),
    ],
)
@pytest.mark.parametrize("times", ["2001,2002,2003", "200111,200112,200201", "1,2,3"])
def test_each_row_of_a_wide_table_becomes_a_column(read, corner, labels, names, times):
    rows = "".join(f"{label},{n}.5,{n}.25,{n}.75\n" for n, label in enumerate(labels))
    table = read(f"{corner},{times}\n{rows}", wide=True)
    assert list(table)[1:] == names
    assert ",".join(table.iloc[:, 0].astype(str)) == times
    assert table[names[1]].tolist() == [1.5, 1.25, 1.75]


def test_a_wide_table_by_default_and_as_it_is(read):
    text = "geo,2001,2002\nAT,1,2\nBE,3,4\n"
    with pytest.warns(UserWarning, match="turned"):
        assert list(read(text)) == ["geo", "year", "value"]
    assert read(text, wide=False).to_dict("list") == pd.read_csv(io.StringIO(text)).to_dict("list")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"header": 0}, ValueError, "counts lines from 1"),
        ({"header": True}, TypeError, "number of a line"),
        ({"header": 99}, ValueError, "no names in line 99"),
        ({"wide": True}, ValueError, "No times run across"),
        ({"wide": "yes"}, TypeError, "wide"),
        ({"separator": ", "}, ValueError, "one character"),
        ({"dash": 0}, ValueError, "'zero' or 'missing'"),
    ],
)
def test_an_option_that_cannot_hold(read, options, error, message):
    with pytest.raises(error, match=message):
        read(TABLE.to_csv(index=False), **options)


def test_a_format_with_its_own_names_takes_no_header(read):
    with pytest.raises(ValueError, match="states its own columns"):
        read(TABLE.to_parquet(), header=2)


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize(
    "note", ["1,Dry years only", '1,"The "upper" weir."', '1,First\n2,"Wide" means 12" or more,']
)
def test_numbered_notes_are_not_data(read, gap, note):
    clean = "year,flow,n\n" + "".join(f"{2000 + n},{n}.5,{n % 3}\n" for n in range(12))
    with pytest.warns(UserWarning, match="a note below the data"):
        assert_frame_equal(read(f"{clean}{gap}{note}\n"), read(clean))


@pytest.mark.parametrize("spelling", ["2012w{}", "2012W{:02}", "2012-W{}"])
def test_weeks_need_no_leading_zero(read, spelling):
    table = read("week,y\n" + "".join(f"{spelling.format(n)},{n}.5\n" for n in range(5, 15)))
    assert table["week"].dt.start_time.dt.isocalendar()["week"].tolist() == list(range(5, 15))
