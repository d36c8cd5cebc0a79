import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tvpbayes import read_table

TABLE = pd.DataFrame(
    {
        "day": pd.date_range("2024-01-30", periods=4),
        "firm": ["Île", "b", None, "b"],
        "y": [1.234, np.nan, -2.5e-9, 3.0],
        "n": [1, 2, 3, 4],
    }
)
ROWS = [list(TABLE), *TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()]


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


def assert_is_the_table(found):
    assert_frame_equal(found, TABLE, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("to_excel", {"index": False, "engine": "openpyxl"}),
        ("to_parquet", {}),
        ("to_stata", {"write_index": False, "version": 118, "convert_dates": {"day": "td"}}),
    ],
)
def test_the_format_is_found_from_the_contents(tmp_path, method, options):
    with (tmp_path / "misnamed.csv").open("wb") as file:
        getattr(TABLE, method)(file, **options)
    assert_is_the_table(read_table(tmp_path / "misnamed.csv"))


def test_older_excel_and_stata_files(tmp_path):
    assert_is_the_table(read_table(Path(__file__).with_name("table.xls")))
    TABLE.to_stata(tmp_path / "old.DTA", write_index=False, version=114)
    assert_is_the_table(read_table(tmp_path / "old.DTA"))


def test_a_table_below_a_title_and_behind_a_cover(workbook):
    moved = [["Sales"], [], *([None, *row] for row in ROWS), [], ["Source: a survey"]]
    assert_is_the_table(read_table(workbook(Cover=[["Version", 2]], Data=moved)))


def test_two_tables_need_a_choice(workbook):
    path = workbook(Old=ROWS[:4], New=ROWS)
    with pytest.raises(ValueError, match=r"Several sheets.*'Old' and 'New' with --sheet"):
        read_table(path)
    with pytest.raises(ValueError, match="No sheet is 'Newer'"):
        read_table(path, sheet="Newer")
    assert_is_the_table(read_table(path, sheet="new"))


def test_stored_numbers_say_nothing_of_how_text_was_typed(workbook):
    path = workbook(Data=[["t", "y"], [1, 1.234], [2, "1,234"], [3, 0.5]])
    with pytest.raises(ValueError, match="'1,234' in column 'y', row 3"):
        read_table(path)
    assert read_table(path, decimal=",").y.tolist() == [1.234, 1.234, 0.5]
    assert read_table(path, decimal=".").y.tolist() == [1.234, 1234, 0.5]


def test_dates_that_a_spreadsheet_half_converted_are_not_read(workbook):
    rows = [["day", "y"], [datetime.datetime(2024, 12, 1), 1], ["13/01/2024", 2]]
    assert read_table(workbook(Data=rows)).day.tolist() == ["2024-12-01 00:00:00", "13/01/2024"]


def test_parquet_keeps_a_named_index_and_reads_dates_in_text(tmp_path):
    path = tmp_path / "data.parquet"
    quarters = pd.period_range("2000Q1", periods=2, freq="Q", name="quarter")
    pd.DataFrame({"day": ["01/02/2024", "01/03/2024"]}, quarters).to_parquet(path)
    table = read_table(path, dayfirst=True)
    assert table.day.dt.month.tolist() == [2, 3]
    assert table.quarter.tolist() == list(quarters)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta"])
def test_a_file_that_was_cut_short(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    getattr(TABLE, {"xlsx": "to_excel", "parquet": "to_parquet", "dta": "to_stata"}[suffix])(path)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(ValueError, match=f"data.{suffix}: It is damaged"):
        read_table(path)


@pytest.mark.parametrize(("epoch", "first"), [("1899-12-30", 45321), ("1904-01-01", 43859)])
def test_day_numbers_count_from_the_workbooks_own_epoch(tmp_path, epoch, first):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime.fromisoformat(epoch)
    book.active.append(["date", "formatted", "y"])
    for n, day in enumerate(TABLE["day"]):
        book.active.append([first + n, day, n / 2])
    book.save(tmp_path / "data.xlsx")
    with pytest.warns(UserWarning, match="day numbers"):
        found = read_table(tmp_path / "data.xlsx")
    assert found["date"].tolist() == found["formatted"].tolist() == TABLE["day"].tolist()
