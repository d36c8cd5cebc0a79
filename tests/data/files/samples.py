"""Made-up numbers, laid out as publishers lay out theirs."""

import gzip
import io
import zipfile
from dataclasses import dataclass, field

import numpy as np
import openpyxl
import pandas as pd

MONTHS = pd.period_range("2001-07", periods=18, freq="M")
QUARTERS = pd.period_range("2001Q3", periods=18, freq="Q")
YEARS = pd.Index(range(1990, 2008))
DAYS = pd.bdate_range("2021-03-01", periods=18)
Y, X, Z = (5 + np.random.default_rng(0).normal(size=(3, 18))).round(2)
GAPPED = np.where(np.arange(18) == 4, np.nan, Y)


@dataclass(frozen=True)
class Sample:
    """A file; a model's `formula`, `time` and `unit`; and the `times` and `y` that it must find."""

    content: str | bytes
    formula: str
    time: str
    times: pd.Index
    warns: tuple[str, ...] = ()
    y: np.ndarray = field(default_factory=Y.copy)
    options: dict = field(default_factory=dict)
    unit: str | None = None

    @property
    def bytes(self):
        return self.content if isinstance(self.content, bytes) else self.content.encode()


def lines(template, *columns):
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))


def marked(values, mark):
    return [mark if np.isnan(value) else f"{value:.2f}" for value in values]


def across(values, separator=","):
    return separator.join(map(str, values))


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(f"{name}.csv"), text, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


_CODED = MONTHS.strftime("%Y%m")
_WIDE = "{:>6},{:8.2f},{:8.2f}"
FACTORS = f"""\
This file was made up, using no database.
"Bills" are from Nobody and Partners, Inc.

,Mkt-RF,RF
{lines(_WIDE, _CODED, Y, X)}
 Annual Factors: January-December
,Mkt-RF,RF
{lines(_WIDE, YEARS, Z, X)}
Copyright 2008 Nobody
""".replace("\n", "\r\n")
PORTFOLIOS = f"""\
It holds returns for 2 portfolios, formed in June, on size, and on nothing else.

Missing data are indicated by -99.99 or -999.


  Average Value Weighted Returns -- Monthly
,Food ,Util
{lines(_WIDE, _CODED, Z, X)}

  Average Equal Weighted Returns -- Monthly
,Food ,Util
{lines(_WIDE, _CODED, np.nan_to_num(GAPPED, nan=-99.99), X)}

  Average Value Weighted Returns -- Annual
,Food ,Util
{lines(_WIDE, YEARS, Y, X)}

  Number of Firms
,All
{lines("{},{:6}", _CODED, range(40, 58))}
"""
MOMENTUM = f"""\
This file was made up.  It
holds a momentum factor, built from six portfolios
of stocks.  The portfolios, formed monthly, are
imaginary.

,Mom
{lines("{},{:8.2f}", _CODED, Y)}
Annual Factors:
January-December
,Mom
{lines("{},{:8.2f}", YEARS, Z)}"""
ALIGNED = f"""\
This file was made up

          Mkt      RF
{lines("{:>6}{:8.2f}{:8.2f}", _CODED, Y, X)}
 Annual Factors: January-December
          Mkt      RF
{lines("{:>6}{:8.2f}{:8.2f}", YEARS, Z, X)}"""
FRED_MD = "sasdate,INDPRO,S&P 500\nTransform:,5,2\n"
FRED_MD += lines("{0.month}/1/{0.year},{1},{2}", MONTHS, Y, X) + ",,\n"
FRED_QD = "sasdate,GDP,RATE\nfactors,0,1\ntransform,5,2\n"
FRED_QD += lines("{0.month}/1/{0.year},{1},{2}", QUARTERS, Y, X)
WORLD_BANK = f"""\
\ufeff"Data Source","Made-up Indicators",

"Last Updated Date","2008-03-28",

"Country Name","Country Code","Indicator Name","Indicator Code","{across(YEARS, '","')}",
"Aland, The","ALA","Growth (%)","NY.G","{across(marked(GAPPED, ""), '","')}",
"Bland","BLA","Growth (%)","NY.G","{across(X, '","')}",
"""
DATABANK = f"""\
Country Name,Country Code,Series Name,Series Code,{across(f"{y} [YR{y}]" for y in YEARS)}
Aland,ALA,Growth,NY.G,{across(marked(GAPPED, ".."))}
Aland,ALA,Prices,FP.C,{across(Z)}
Bland,BLA,Prices,FP.C,{across(Z[::-1])}
Bland,BLA,Growth,NY.G,{across(X)}
,,,
Data from database: Made-up Indicators,,,
Last Updated: 03/28/2008,,,
"""
_FLAGGED = [f"{cell} " for cell in marked(GAPPED, ": c")[:-2]] + [f"{y} ep" for y in Y[-2:]]
EUROSTAT = "freq,unit,geo\\TIME_PERIOD\t" + across(QUARTERS.strftime("%Y-Q%q"), " \t")
EUROSTAT += "\nQ,PC,AT\t" + across(_FLAGGED, "\t") + "\nQ,PC,BE\t" + across(X, " \t") + "\n"
BUNDESBANK = f"""\
"",BBX.M.A01,BBX.M.A01_FLAGS
"",A made-up yield / monthly data,
Decimals,2,
Time format code,P1M,
unit,% p.a.,
unit multiplier,One,
last update,2008-03-04 10:11:12,
{lines("{},{}", MONTHS, [c if "v" in c else c + "," for c in marked(GAPPED, ".,No value")])}\
"",Comment: the method changed in 2002.,
"""
ECB = f"""\
Data Source in SDW: made up
,EXR.M.A,EXR.M.B
,"Reference rate, A","Reference rate, B"
Collection:,Average,Average
Period\\Unit:,[A],[B]
{lines("{},{},{}", MONTHS.strftime("%Y%b")[::-1], Y[::-1], X[::-1])}"""
BANK_OF_ENGLAND = "SERIES,DESCRIPTION\nIUDA,A made-up rate\nIUDB,Another\n\nDATE,IUDA,IUDB\n"
BANK_OF_ENGLAND += lines("{:%d %b %Y},{},{}", DAYS, Y, X)
FEDERAL_RESERVE = f"""\
"Series Description","A made-up yield"
"Unit:","Percent:_Per_Year"
"Multiplier:","1"
"Unique Identifier: ","H15/H15/RIF_N.M"
"Time Period","RIF"
{lines("{},{}", MONTHS, marked(GAPPED, "ND"))}"""
ONS = f"""\
"Title","Made-up index"
"CDID","ZZZZ"
"PreUnit",""
"Unit","Index, base year = 100"
"Release date","14-03-2008"
"Next release","18 April 2008"
"Important notes",
{lines('"{}","{}"', YEARS, Z)}{lines('"{}","{}"', QUARTERS.strftime("%Y Q%q"), X)}\
{lines('"{}","{}"', MONTHS.strftime("%Y %b").str.upper(), Y)}"""
_STARTS = QUARTERS.asfreq("M").to_timestamp()
ABS = workbook(
    Index=[["Time Series Workbook"]],
    Data1=[
        [None, "Index Numbers ;  Aville ;", "Index Numbers ;  Bville ;"],
        ["Unit", "Index Numbers", "Index Numbers"],
        ["Series Type", "Original", "Original"],
        ["Frequency", "Quarter", "Quarter"],
        ["Collection Month", 3, 3],
        ["Series Start", _STARTS[0], _STARTS[0]],
        ["Series End", _STARTS[-1], _STARTS[-1]],
        ["No. Obs", 18, 18],
        ["Series ID", "A100K", "A200L"],
        *zip(_STARTS, Y, X, strict=True),
    ],
)
_GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
_NAMES = [_GERMAN.split()[month - 1] for month in MONTHS.month]
_ONCE = [month.year if month.month == 1 or month == MONTHS[0] else "" for month in MONTHS]
DESTATIS = f"""\
Tabelle: 00000-0002
Preisindex: Deutschland, Monate;;;
Deutschland;;;
;;Preisindex;Veränderung zum Vormonat
;;2020=100;in (%)
{lines("{};{};{};{:+}", _ONCE, _NAMES, marked(GAPPED, "x"), X).replace(".", ",")}\
__________
"Ab 2002:
neue Methode."
© Niemand, 2008
Stand: 13.10.2008 / 21:42:55
"""
YFINANCE = "Price,Close,Close,Volume,Volume\nTicker,AAA,BBB,AAA,BBB\nDate,,,,\n"
YFINANCE += lines("{:%Y-%m-%d},{},{},{},7", DAYS, Y, X, range(18))
SHILLER = workbook(
    Disclaimer=[["Made up."]],
    Data=[
        ['Stock Market Data Used in "A Book"', None, None, None, None, None, None, "Cyclically"],
        ["An Author", None, None, None, "Real", None, None, "Adjusted"],
        [None, "S&P", None, None, "Total", None, None, "Ratio"],
        [None, "Comp.", "Date  ", "Real", "Return", "Real", None, "P/E10 or"],
        ["Date", "P", "Fraction", "Price", "Price", "Dividend", None, "CAPE"],
        *(
            [round(m.year + m.month / 100, 2), z, m.year + m.month / 12, y, x, 1, None, "NA"]
            for m, y, x, z in zip(MONTHS, Y, X, Z, strict=True)
        ),
        [None, "Dec price is Dec 1st close", None, "Dec CPI estimated"],
    ],
)
EUROSTAT_SHEET = workbook(
    Sheet=[
        ["Dataset:", "Made-up growth"],
        ["Last updated:", "14/03/2008 23:00"],
        [],
        ["Time frequency", None, "Annual"],
        [],
        ["TIME", *(cell for year in YEARS for cell in (str(year), None))],
        ["GEO (Labels)"],
        ["Aland", *(cell for y in GAPPED for cell in (":" if np.isnan(y) else y, None))],
        ["Bland", *(cell for x in X for cell in (x, "p" if x > 5 else None))],
        [],
        ["Special value"],
        [":", "not available"],
    ]
)

_TABLES, _UNDER, _TURNED = "holds . tables", "between the header", "table was turned"
_US = {"dayfirst": False}
_PANEL = np.array([GAPPED, X])
SAMPLES = {
    "factors": Sample(FACTORS, "`Mkt-RF` ~ RF", "column_1", MONTHS, ("1 .Annual Factors",)),
    "annual factors, zipped": Sample(
        zipped(factors=FACTORS), "`Mkt-RF` ~ RF", "column_1", YEARS, (), Z, {"table": "annual"}
    ),
    "portfolios": Sample(
        PORTFOLIOS,
        "Food ~ Util",
        "column_1",
        MONTHS,
        y=GAPPED,
        options={"table": "equal weighted", "missing": [-99.99, -999]},
    ),
    "a narrower table": Sample(
        PORTFOLIOS, "All ~ 1", "column_1", MONTHS, y=np.arange(40, 58), options={"table": 3}
    ),
    "momentum": Sample(MOMENTUM, "Mom ~ 1", "column_1", MONTHS, ("Factors: January-December",)),
    "aligned by spaces": Sample(ALIGNED, "Mkt ~ RF", "column_1", MONTHS, (_TABLES,)),
    "fred-md": Sample(
        FRED_MD, "INDPRO ~ `S&P 500`", "sasdate", MONTHS.to_timestamp(), ("Transform",), Y, _US
    ),
    "fred-qd": Sample(FRED_QD, "GDP ~ RATE", "sasdate", _STARTS, ("lines 2 and 3",), Y, _US),
    "world bank": Sample(
        WORLD_BANK, "value ~ 1", "year", YEARS, (_TURNED,), _PANEL, unit="Country Name"
    ),
    "world bank, zipped": Sample(
        zipped(Metadata="Code,Region\nALA,North\n", API=WORLD_BANK),
        "value ~ 1",
        "year",
        YEARS,
        ("'API.csv', the largest", _TURNED),
        _PANEL,
        unit="Country Code",
    ),
    "databank": Sample(
        DATABANK, "Growth ~ Prices", "year", YEARS, (_TURNED,), _PANEL, unit="Country Name"
    ),
    "eurostat": Sample(
        EUROSTAT, "value ~ 1", "period", QUARTERS, (_TURNED, "3 flag"), _PANEL, unit="geo"
    ),
    "eurostat, compressed": Sample(
        gzip.compress(EUROSTAT.encode(), mtime=0),
        "value ~ 1",
        "period",
        QUARTERS,
        (_TURNED, "': c' in line 2"),
        _PANEL,
        unit="geo",
    ),
    "eurostat's workbook": Sample(
        EUROSTAT_SHEET,
        "value ~ 1",
        "year",
        YEARS,
        ("not available", "no time or name heads", _TURNED),
        _PANEL,
        unit="GEO (Labels)",
    ),
    "bundesbank": Sample(BUNDESBANK, "`BBX.M.A01` ~ 1", "column_1", MONTHS, (_UNDER,), GAPPED),
    "ecb": Sample(ECB, "`EXR.M.A` ~ `EXR.M.B`", "column_1", MONTHS, (_UNDER,)),
    "bank of england": Sample(BANK_OF_ENGLAND, "IUDA ~ IUDB", "DATE", DAYS),
    "federal reserve": Sample(FEDERAL_RESERVE, "RIF ~ 1", "Time Period", MONTHS, y=GAPPED),
    "ons": Sample(
        ONS, "`Made-up index` ~ 1", "Title", YEARS, ("1 .quarterly. and 2 .monthly", _UNDER), Z
    ),
    "ons, monthly": Sample(
        ONS, "`Made-up index` ~ 1", "Title", MONTHS, (_UNDER,), options={"table": "monthly"}
    ),
    "abs": Sample(ABS, "A100K ~ A200L", "Series ID", _STARTS),
    "destatis": Sample(
        DESTATIS,
        "Preisindex ~ `Veränderung zum Vormonat`",
        "period",
        MONTHS,
        (_UNDER, "Added the column", "'x' in line 10"),
        GAPPED,
    ),
    "yfinance": Sample(YFINANCE, "Close_AAA ~ Close_BBB", "Date", DAYS),
    "shiller": Sample(SHILLER, "Real_Price ~ Return_Price", "Date", MONTHS, ("a note below",)),
}
