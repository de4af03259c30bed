import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from nkdet import DataError, DataWarning, read_data

INDEX = pd.period_range("1960Q1", periods=9, freq="Q", name="date")
CLEAN = pd.DataFrame({"PIB réel": np.arange(9) * 100.25 + 950.5, "pi": np.arange(9) / 8 - 0.5}, index=INDEX)
CLEAN.iloc[3, 1] = np.nan
DATES = {
    **{
        form: list(INDEX.strftime(form))
        for form in ("%YQ%q", "%Yq%q", "%Y-Q%q", "%Y Q%q", "%Y:%q", "%Y:0%q", "%Y.%q", "Q%q %Y", "%qQ%Y", "%Y%q")
    },
    **{
        f"{how} {form}": list(INDEX.to_timestamp(how=how).strftime(form))
        for how in ("start", "end")
        for form in (
            "%Y-%m-%d",
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m",
            "%Ym%m",
            "%d%b%Y",
            "%b %Y",
            "%Y%m%d",
        )
    },
    "decimal": [f"{1960 + i / 4:g}" for i in range(9)],
    "serial": [str((day - pd.Timestamp("1899-12-30")).days) for day in INDEX.to_timestamp()],
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "data.csv"

    def from_text(text, encode="utf-8", **options):
        path.write_bytes(text.encode(encode))
        return read_data(path, **options)

    return from_text


def check(frame, expected=CLEAN):
    pd.testing.assert_frame_equal(frame, expected, check_column_type=False)


@pytest.mark.parametrize("form", DATES)
def test_date_spellings(read, form):
    check(read(CLEAN.set_axis(DATES[form]).to_csv(index_label="observation_date")))
    check(read(CLEAN.set_axis(DATES[form])[::-1].to_csv(sep="\t")))


@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([".", "#N/A", "", "NA"]),
    st.sampled_from(["", "US data, 1960 to 1962\nSource: FRED; revised\n\n", "# made on\n2020-01-01\n"]),
    st.sampled_from(["", "\n\n", "\nNotes: seasonally adjusted.\n"]),
    st.sampled_from(list(DATES)),
)
def test_dialects(read, marks, encoding, newline, missing, title, footer, form):
    lines = (
        CLEAN.set_axis(DATES[form])
        .to_csv(sep=marks[0], decimal=marks[1], na_rep=missing, index_label="date")
        .splitlines()
    )
    lines.insert(4, marks[0] * 2)
    check(read((title + "\n".join(lines) + footer).replace("\n", newline), encoding))


def test_layouts(read):
    with pytest.warns(DataWarning, match="réel"):
        check(read(CLEAN.to_csv(), "cp1252"))
    check(read(CLEAN.to_csv(), "mac-roman", encoding="mac-roman"))
    check(read(CLEAN.assign(Year=INDEX.year, Quarter=INDEX.quarter).to_csv(index=False)))
    check(read(CLEAN.reset_index().to_csv()))
    check(read(CLEAN.to_csv(index_label=False).replace(",PIB", "PIB")))
    check(read(CLEAN.to_csv(float_format="{:,.3f}".format)))
    check(read("sep=;\n" + CLEAN.to_csv(sep=";")))
    check(
        read(CLEAN.rename(columns={"PIB réel": "y"}).reset_index().to_string(index=False)),
        CLEAN.rename(columns={"PIB réel": "y"}),
    )
    header, *rows = (
        CLEAN.set_axis([f"{3 * p.quarter}/1/{p.year}" for p in INDEX]).to_csv(index_label="sasdate").splitlines()
    )
    check(read("\n".join([header, "factors,0,1", "transform,5,2", *rows, ",,"])))
    check(read("\n".join([header, ",(bn),(%)", *rows])))
    with pytest.warns(DataWarning, match="two-digit"):
        check(read(CLEAN.set_axis(INDEX.to_timestamp().strftime("%b-%y")).to_csv()))
    with pytest.warns(DataWarning, match="Line 11"):
        check(read(CLEAN.to_csv() + "Average,1351.5,0.1\n"))


def test_excel_and_stata(tmp_path):
    stamped = CLEAN.to_timestamp()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"about": ["notes"]}).to_excel(writer, sheet_name="README", index=False)
        stamped.to_excel(writer, sheet_name="Quarterly", startrow=3, startcol=1, na_rep="#N/A")
    check(read_data(tmp_path / "book.xlsx"))
    book = xlwt.Workbook()
    sheet, date = book.add_sheet("FRED Graph"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    rows = [
        ["FRED Graph Observations"],
        [],
        ["pi", "Inflation, Percent, Quarterly"],
        ["Frequency: Quarterly"],
        ["observation_date", *CLEAN],
    ]
    for i, row in enumerate(rows + stamped.reset_index().astype(object).fillna("").to_numpy().tolist()):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[date] * isinstance(cell, pd.Timestamp))
    book.save(tmp_path / "fred.xls")
    check(read_data(tmp_path / "fred.xls"))
    names = {"PIB réel": "gdp"}
    for version in (114, 118):
        frame = stamped.rename(columns=names).rename_axis("qtr").reset_index()
        frame.to_stata(tmp_path / "macro.dta", write_index=False, convert_dates={"qtr": "tq"}, version=version)
        check(read_data(tmp_path / "macro.dta"), CLEAN.rename(columns=names))
    with pd.ExcelWriter(tmp_path / "two.xlsx") as writer:
        stamped.to_excel(writer, sheet_name="US")
        (2 * stamped).to_excel(writer, sheet_name="UK")
    with pytest.raises(DataError, match="US, UK.*`sheet`"):
        read_data(tmp_path / "two.xlsx")
    check(read_data(tmp_path / "two.xlsx", sheet="UK"), 2 * CLEAN)


def test_averaging_leaves_partial_periods_missing(read):
    monthly = pd.DataFrame({"r": np.arange(9.0)}, index=pd.date_range("2000-02", periods=9, freq="MS"))
    assert read(monthly.to_csv()).index.freqstr == "M"
    np.testing.assert_array_equal(read(monthly.to_csv(), freq="Q")["r"], [np.nan, 3, 6, np.nan])
    daily = pd.DataFrame({"r": 1.0}, index=pd.bdate_range("2000-01-03", "2000-08-15"))
    np.testing.assert_array_equal(read(daily.to_csv(), freq="Q")["r"], [1, 1, np.nan])
    with pytest.raises(DataError, match="finer"):
        read(CLEAN.to_csv(), freq="M")


@pytest.mark.parametrize(
    ("text", "option", "expected"),
    [
        ("date,x\n01/01/2020,1\n01/02/2020,2\n01/03/2020,3\n", {"dayfirst": True}, ("2020-02", 2)),
        ("date;x\n2020Q1;1,234\n2020Q2;2,345\n", {"decimal": ","}, ("2020Q2", 2.345)),
        ("date;x\n2020Q1;1.234\n2020Q2;2.345\n", {"decimal": ","}, ("2020Q2", 2345)),
    ],
)
def test_ambiguity_names_the_option(read, text, option, expected):
    with pytest.raises(DataError, match=f"ambiguous.*{next(iter(option))}="):
        read(text)
    frame = read(text, **option)
    assert (str(frame.index[1]), frame["x"].iloc[1]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("<!DOCTYPE html><html>", "web page"),
        ("a,b\nspring,2\nsummer,4\n", "No dates"),
        ("1960Q1,1\n1960Q2,2\n", "no header"),
        ("date,x\n1960Q1,1\n1960Q1,2\n1960Q2,2\n", "1960Q1 is repeated"),
        ("date,x\n1960Q1,1\n1960Q2,1o\n1960Q3,2\n", "'x' has '1o' at 1960Q2"),
        ("date,x\n1960Q1,1\n1960Q7,1\n1960Q3,2\n", "'1960Q7'"),
        ("date,x\n1960Q1,1,5\n1960Q2,2,5\n", "Line 2 has 3 cells"),
        ("date,x,x\n1960Q1,1,5\n1960Q2,2,5\n", "'x' twice"),
    ],
)
def test_faulty_files(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def lines(rows):
    return "\n".join(",".join(map(str, row)) for row in rows) + "\n"


WHOLE = pd.DataFrame({"US": np.arange(9) * 1.5 + 2, "DE": np.arange(9) / 8 - 0.5}, index=INDEX)
EACH = [(name, period, value) for name in WHOLE for period, value in WHOLE[name].items()]
AGENCIES = {
    "OECD": lines(
        [
            [
                "STRUCTURE",
                "REF_AREA",
                "NullDistribution area",
                "FREQ",
                "TIME_PERIOD",
                "OBS_VALUE",
                "OBS_STATUS",
                "UNIT_MULT",
            ]
        ]
        + [
            ["DATAFLOW", name, f"Land {name}", "Q", f"{at.year}-Q{at.quarter}", x, "AP"[x > 9], 0]
            for name, at, x in EACH
        ]
    ),
    "ECB, newest first": lines(
        [["KEY", "FREQ", "TIME_PERIOD", "OBS_VALUE", "OBS_CONF"]]
        + [[name, "Q", at, x, "F"] for name, at, x in EACH][::-1]
    ),
    "tidy": lines([["country", "date", "gdp"]] + [[name, at.start_time.date(), x] for name, at, x in EACH]),
    "Eurostat": "freq,unit,geo\\TIME_PERIOD\t"
    + " \t".join(INDEX.strftime("%Y-Q%q"))
    + "\n"
    + "".join(f"Q,PC,{name}\t" + "\t".join(f"{x} p" for x in WHOLE[name]) + "\n" for name in WHOLE),
    "BEA": lines(
        [["Table 1.1"], ["Line", "", *INDEX.year], ["", "", *(f"Q{q}" for q in INDEX.quarter)]]
        + [[i, f"  {name}", *WHOLE[name]] for i, name in enumerate(WHOLE, 1)]
    ),
    "FRED's add-in": lines(
        [["US", "", "DE", ""], ["lin", "Billions", "lin", "Percent"], ["date", "value", "date", "value"]]
        + [[at.start_time.date(), us, at.start_time.date(), de] for at, us, de in WHOLE.itertuples()]
    ),
    "195201": lines(
        [["date", "US", "DE"]] + [[f"{at.year}0{at.quarter}", us, de] for at, us, de in WHOLE.itertuples()]
    ),
}


@pytest.mark.parametrize("agency", AGENCIES)
def test_files_as_agencies_publish_them(read, agency):
    found = read(AGENCIES[agency])
    assert sorted(found) == ["DE", "US"]
    check(found[["US", "DE"]], WHOLE)


def test_an_ons_download_has_three_frequencies_in_one_column(read):
    head = [["Title", "Inflation"], ["CDID", "ABCD"], ["Source dataset ID", "MM23"], ["PreUnit", ""], ["Unit", "%"]]
    head += [["Release date", "20-01-2021"], ["Next release", "17 February 2021"], ["Important notes", ""]]
    months = pd.period_range("1960-01", periods=27, freq="M").strftime("%Y %b").str.upper()
    body = [[1960, 70], [1961, 71], *zip(INDEX.strftime("%Y Q%q"), WHOLE["US"], strict=True)]
    text = lines([f'"{cell}"' for cell in row] for row in [*head, *body, *zip(months, range(27), strict=True)])
    check(read(text, freq="Q"), WHOLE[["US"]].set_axis(["ABCD"], axis=1))
    with pytest.raises(DataError, match="Choose one with `freq`"):
        read(text)


def test_years_across_and_headers_in_two_rows(read):
    years = [f"{year} [YR{year}]" for year in range(1960, 1964)]
    found = read(lines([["Country", "Series", *years], ["US", "GDP", 1, 2, "..", 4], ["DE", "GDP", 5, 6, 7, 8]]))
    assert str(found.index[0]) == "1960" and found["DE"].tolist() == [5, 6, 7, 8] and found["US"].isna().sum() == 1
    two = read(
        lines(
            [
                ["", "US", "", "DE", ""],
                ["date", "y", "pi", "y", "pi"],
                *([at, 1, 2, 3, i] for i, at in enumerate(INDEX)),
            ]
        )
    )
    assert two.iloc[-1].to_dict() == {"US y": 1, "US pi": 2, "DE y": 3, "DE pi": 8}


def test_repeated_periods_are_named_and_files_without_dates_are_read(read):
    with pytest.raises(DataError, match="1967Q1 is repeated"):
        read(lines([["date", "x"], *([f"{1967 + i // 12}.{i // 3 % 4 + 1}", i * 1.1] for i in range(24))]))
    with pytest.raises(DataError, match="1960Q1 is repeated for the series 'US'"):
        read(AGENCIES["tidy"] + "US,1960-01-01,3\n")
    text = WHOLE.to_csv(index=False)
    check(read(text), WHOLE.reset_index(drop=True))
    check(read(text, start="1960Q1"), WHOLE)


def test_empty_formatted_rows_of_a_workbook_are_not_read(tmp_path):
    WHOLE.set_axis(INDEX.astype(str)).to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    book.active["Z1000000"].number_format = "0.00"
    book.save(tmp_path / "book.xlsx")
    check(read_data(tmp_path / "book.xlsx"), WHOLE)


def test_series_of_different_frequencies_keep_apart(read):
    months = pd.period_range("1960-01", periods=27, freq="M")
    rows = [[name, "GDP", "Q", at, x] for name, at, x in EACH] + [
        [name, "CPI", "M", at, 7] for name in WHOLE for at in months
    ]
    found = read(lines([["LOCATION", "INDICATOR", "FREQUENCY", "TIME", "Value"], *rows]), freq="Q")
    check(found[["US.GDP", "DE.GDP"]].set_axis(["US", "DE"], axis=1), WHOLE)
    assert (found[["US.CPI", "DE.CPI"]] == 7).all(axis=None) and found.shape[1] == 4
    days = pd.date_range("1960-01-01", "1961-12-31")
    monthly = pd.DataFrame({"rate": 1.0, "cpi": np.where(days.day == 1, days.month, np.nan)}, index=days)
    assert read(monthly.to_csv(), freq="Q")["cpi"].tolist() == [2, 5, 8, 11] * 2


def across(years, parts):
    return lines([["Series", *years], ["", *parts], *([name, *WHOLE[name]] for name in WHOLE)])


@pytest.mark.parametrize("spelling", ["Qtr {}", "{}Q", "T{}", "{}.Quartal", "Q{} p"])
def test_quarters_under_merged_years(read, spelling):
    check(
        read(across([at.year if at.quarter == 1 else "" for at in INDEX], map(spelling.format, INDEX.quarter))), WHOLE
    )


REFUSED = {
    "Column 3 has numbers but no period": across([at.year if at.quarter == 1 else "" for at in INDEX], INDEX.quarter),
    "no period above it": across([1960, "", "", "", 1961, "", "", "", 1962], ["?"] * 9),
    "starts again": "x,2015,2016,2017\nGDP,1,2,3\n\nx,2018,2019,2020\nGDP,4,5,6\n",
    "fiscal years": "Year,GDP\n2003/04,1\n2004/05,2\n2005/06,3\n",
    "half-years": lines([["date", "x"], *([f"{year}.{half}", 0.5] for year in (2010, 2011, 2012) for half in (1, 2))]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_dates_that_would_be_misread_are_refused(read, message):
    with pytest.raises(DataError, match=message):
        read(REFUSED[message])


def test_values_that_look_like_years_and_facts_that_look_like_names(read):
    levels = pd.DataFrame({"gdp": 1500.5 + 17 * np.arange(80), "pi": np.arange(80) % 5 + 0.5})
    for frame in (levels, levels[:8], levels[["pi", "gdp"]], levels[10:30].reset_index(drop=True)):
        check(read(frame.to_csv(index=False)), frame)
    head = ";BBK01.A\n;Zins am Markt\nEinheit;% p.a.\nQuelle der Daten;Bank\nStand vom;01.02.2024 10:00:00 Uhr\n"
    assert list(read(head + "1960-01;1,5\n1960-02;2,5\n")) == ["BBK01.A"]
