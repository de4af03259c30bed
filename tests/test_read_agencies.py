import calendar

import numpy as np
import pandas as pd
import pytest

from nkdet import DataError, DataWarning, read_data

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = list(calendar.month_abbr)[1:]
QUARTERS = pd.period_range("1960Q1", periods=6, freq="Q", name="date")


@pytest.fixture
def read(tmp_path):
    def from_rows(rows, encode="utf-8", gap=",", **options):
        text = rows if isinstance(rows, str) else "".join(gap.join(map(str, row)) + "\n" for row in rows)
        (tmp_path / "data.csv").write_bytes(text.encode(encode))
        return read_data(tmp_path / "data.csv", **options)

    return from_rows


def check(frame, first, columns):
    index = pd.period_range(pd.Period(first), periods=len(next(iter(columns.values()))), name="date")
    pd.testing.assert_frame_equal(frame, pd.DataFrame(columns, index, dtype=float), check_column_type=False)


def grid(parts, extra=(), year="Year"):
    """Three years that count their periods from 0.5."""
    n = len(parts)
    return [[year, *parts, *extra]] + [[2001 + i, *np.arange(n) + n * i + 0.5, *[99] * len(extra)] for i in range(3)]


@pytest.mark.parametrize(
    ("parts", "extra"),
    [
        (MONTHS, []),
        (MONTHS, ["Annual", "HALF1", "HALF2"]),
        ([f"M{n:02}" for n in range(1, 13)], ["M13"]),
        ([f"{n}月" for n in range(1, 13)], []),
        ("Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez".split(), []),  # noqa: SIM905
        (["Qtr1", "Qtr2", "Qtr3", "Qtr4"], []),
        (["Qtr 1", "Qtr 2", "Qtr 3", "Qtr 4"], ["Annual"]),
        (["I", "II", "III", "IV"], ["Total"]),
        (["Mar", "Jun", "Sep", "Dec"], []),
    ],
)
def test_a_row_a_year_is_one_series(read, parts, extra):
    rows, first = grid(parts, extra), "2001-01" if len(parts) == 12 else "2001Q1"
    for layout in (rows, [rows[0], *rows[:0:-1]], list(zip(*rows, strict=True))):
        check(read(layout), first, {"value": np.arange(3 * len(parts)) + 0.5})


def test_bls_tables_are_named_by_code_and_end_at_their_last_value(read):
    def table(code):
        rows = grid(MONTHS, ["Annual"])
        rows[-1][6:] = ["29.5(P)", *[" "] * 7]
        return [["Series Id:", code], ["Seasonally Adjusted"], ["Years:", "2001 to 2003"], [], *rows, ["P : prelim."]]

    check(read(table("LNS14")), "2001-01", {"LNS14": np.arange(30) + 0.5})
    check(read(table("A1") + table("B2"), freq="Q"), "2001Q1", dict.fromkeys(["A1", "B2"], 3 * np.arange(10) + 1.5))
    header, *rows = grid(["Q1", "Q2", "Q3", "Q4"], ["Annual"])
    both = [["country", *header], *([name, *row] for name in ("US", "DE") for row in rows)]
    check(read(both), "2001Q1", dict.fromkeys(["US", "DE"], np.arange(12) + 0.5))
    check(read(grid([f"real gdp Qtr {n}" for n in (1, 2, 3, 4)])), "2001Q1", {"real gdp": np.arange(12) + 0.5})


def test_annual_series_with_names_like_parts_of_a_year_stay_annual(read):
    for names in (["M1", "M2", "M3"], ["q1", "q2"], ["Q1", "Q2", "Q3", "Q4", "Q5"], ["I", "II", "III", "IV", "V"]):
        assert list(read(grid(names))) == names
    check(read(grid(["Q1", "Q2", "Q3", "Q4"]), columns=["Q2"]), "2001", {"Q2": [1.5, 5.5, 9.5]})
    with pytest.warns(DataWarning, match="annual series.*Jan to Dec"):
        read(grid([f"{n:02}" for n in range(1, 13)]))
    with pytest.warns(DataWarning, match="Left out.*: pop"):
        read(grid(MONTHS, ["pop"]))


def test_grids_that_would_be_misdated_are_refused(read):
    for rows in (grid(MONTHS[3:] + MONTHS[:3]), grid(["Q1", "Q2", "Q3", "Q4"], year="Fiscal year")):
        with pytest.raises(DataError, match="fiscal years"):
            read(rows)
    rows = grid(MONTHS)
    del rows[1][1:4]
    with pytest.raises(DataError, match="2001 has gaps"):
        read(rows, gap=" ", sep=" ")


@pytest.mark.parametrize(
    ("labels", "encode"),
    [
        ("Name of time-series,Series code,Unit,Start of the time-series,End of the time-series,Last update", "utf-8"),
        ("Series code,Name of time-series,Unit,start of time-series,End of time-series,Last update", "utf-8"),
        ("系列名称,データコード,単位,収録開始期,収録終了期,最終更新日", "cp932"),
    ],
)
def test_bank_of_japan(read, labels, encode):
    facts = [["Call rate", "Loan rate"], ["FM02'A", "IR01'B"], ["%", "%"], ["1980/01", "1882/10"]]
    facts += [["2024/05", "2024/06"], ["2024/07/01", "2024/07/02"]]
    facts[:2] = facts[1::-1] if labels.startswith("Series") else facts[:2]
    head = [["Main statistics"], ["2024/07/03 15:00"], ["", "Rates", "Rates"]]
    head += [[label, *cells] for label, cells in zip(labels.split(","), facts, strict=True)]
    body = [["1980/01", "NA", 6.25], ["1980/02", 8.7, 7.25], ["1980/03", 10.7, 9]]
    check(read(head + body, encode), "1980-01", {"FM02'A": [np.nan, 8.7, 10.7], "IR01'B": [6.25, 7.25, 9]})
    check(read(row[:2] for row in head + body), "1980-01", {"FM02'A": [np.nan, 8.7, 10.7]})


HEADERS = {
    ",US,,,DE\n,real,,nominal,real\ndate,y,c,y,y": "US real y,US real c,US nominal y,DE real y",
    "Accounts\ndate,US,,DE,\n,y,pi,y,pi\n,(bn),(%),(bn),(%)": "US y,US pi,DE y,DE pi",
    "date,y,c,pi,R\n,bn,bn,%,%\n,SA,SA,NSA,NSA": "y,c,pi,R",
    ",Real,Oil,Bank,Real\n,GDP,price,,wage\ndate,,index,rate,": "Real GDP,Oil price index,Bank rate,Real wage",
    "date,y,,pi,\n,,c,,R": "y,c,pi,R",
    ",y,,pi,\ndate,,c,,R": "y,c,pi,R",
    "date,y,Prices,,R\n,,CPI,PPI,": "y,Prices CPI,Prices PPI,R",
    "Accounts,,,,\n,Real,,Nominal,\ndate,y,c,pi,R": "y,c,pi,R",
}


@pytest.mark.parametrize("header", HEADERS)
def test_headers_in_several_rows(read, header):
    found = read([[header], *([at, 1.5, 2.5, 3.5, 4.5] for at in QUARTERS)])
    check(found, "1960Q1", {name: [j + 1.5] * 6 for j, name in enumerate(HEADERS[header].split(","))})


def test_panels_have_a_column_for_each_country_and_series(read):
    each = [(name, at, i + shift) for name, shift in (("US", 0.5), ("NA", 10.5)) for i, at in enumerate(QUARTERS)]
    x = np.arange(6) + 0.5
    right = {"US.gdp": x, "US.cpi": -x, "NA.gdp": x + 10, "NA.cpi": -x - 10}
    plain = [["country", "date", "gdp", "cpi"], *([name, at, x, -x] for name, at, x in each)]
    check(read(plain), "1960Q1", right)
    spaces = [plain[0], *([f"{row[0]}{' ' if i else chr(160)}1", *row[1:]] for i, row in enumerate(plain[1:]))]
    assert read(spaces).shape == (6, 4)
    header = ["code", "regime", "year", "quarter", "gdp", "cpi"]
    check(read([header, *([n, "ab"[x > 3], at.year, at.quarter, x, -x] for n, at, x in each)]), "1960Q1", right)
    assert list(read([["id", "date", "gdp"], *([111 + (x > 9), at, x] for _, at, x in each)])) == ["111", "112"]
    with pytest.raises(DataError, match="1960Q1 is repeated for the series 'US'"):
        read([*plain, plain[1]])
    with pytest.raises(DataError, match="1960Q1 is repeated in the file.*column of text"):
        read([["governor", *plain[0][1:]], *plain[1:8]])
    once = [[row[0] * (row[1] in ("date", QUARTERS[0])), *row[1:]] for row in plain]
    check(read(once), "1960Q1", right)
    check(read([*plain, ["US", 1960, 7, 7], ["NA", 1960, 8, 8]], freq="Q"), "1960Q1", right)


def test_a_label_that_restates_the_date_names_no_series(read):
    rows = [[name, 2020, f"M0{n}", f"2020 {MONTHS[n - 1]}", n] for name in "ABC" for n in (1, 2, 3)]
    check(read([["Series ID", "Year", "Period", "Label", "Value"], *rows]), "2020-01", dict.fromkeys("ABC", [1, 2, 3]))


def test_a_series_that_starts_late_is_not_dropped_from_a_panel(read):
    years = range(1900, 1960)
    rows = [[name, year, 0.5, "" if year < 1955 else year / 8] for name in ("US", "DE") for year in years]
    assert read([["country", "year", "gdp", "cpi"], *rows])["DE.cpi"].iloc[-1] == 1959 / 8


def test_decisions_give_the_rate_in_force(read):
    rows = [["date", "rate"], ["2019-10-31", 1.75], ["2020-03-03", 1.25], ["2020-03-16", 0.25], ["2020-10-15", 0.5]]
    with pytest.warns(DataWarning, match="rate come on irregular days"):
        quarters, months, apart = read(rows, freq="Q"), read(rows, freq="M"), read(rows[:3] + rows[4:], freq="Q")
    means = [np.nan, (62 * 1.75 + 13 * 1.25 + 16 * 0.25) / 91, 0.25, 0.25, (14 * 0.25 + 78 * 0.5) / 92]
    check(quarters, "2019Q4", {"rate": means})
    assert months["rate"].iloc[1:5].tolist() == [1.75] * 4 and apart["rate"].iloc[2] == 1.25
    with pytest.raises(DataError, match="irregular days, pass `freq`"):
        read(rows + [[f"2021-{n:02}-{n + 10}", 1] for n in (1, 4, 9)])


def test_two_banks_that_never_decide_on_one_day_keep_apart(read):
    rows = [["US", "2019-12-11", 1], ["US", "2020-06-17", 2], ["EA", "2019-09-18", 5], ["EA", "2020-04-09", 6]]
    for table in ([["who", "date", "r"], *rows], [["bank", "date", "r"], *sorted(rows, key=lambda row: row[1])]):
        with pytest.warns(DataWarning, match="irregular"):
            assert read(table, freq="Q").loc["2020Q1"].to_dict() == {"US": 1, "EA": 5}


def test_months_stamped_on_any_day_are_not_decisions(read):
    ends, fridays = (pd.date_range("2001-01-01", periods=12, freq=freq) for freq in ("BME", "WOM-2FRI"))
    for days, last in ((ends, 10), (fridays, 10), (ends.delete([9, 10]).insert(9, ends[10]), np.nan)):
        rows = [["date", "x"], *([day.date(), day.month - 1] for day in days)]
        check(read(rows, freq="Q", decisions=False if days is fridays else None), "2001Q1", {"x": [1, 4, 7, last]})


@pytest.mark.parametrize(
    ("dates", "first", "encode"),
    [
        ("1970年11月,1970年12月,1971年1月", "1970-11", "cp932"),
        ("1970年11月份,1970年12月份,1971年01月份", "1970-11", "gb18030"),
        ("1970년 11월,1970년 12월,1971년 1월", "1970-11", "cp949"),
        ("１９７０年１月１日,１９７０年２月１日,１９７０年３月１日", "1970-01", "utf-8"),
        ("平成31年3月,平成31年4月,令和元年5月", "2019-03", "utf-8"),
        ("1970年7～9月期,1970年10-12月期,1971年第1四半期", "1970Q3", "utf-8"),
        ("1970年第一季度,1970年二季度,1970年3季度", "1970Q1", "utf-8"),
        ("1970年,1971年,1972年", "1970", "utf-8"),
        ("Okt 1970,November 1970,déc. 1970", "1970-10", "utf-8"),
    ],
)
def test_dates_in_other_languages(read, dates, first, encode):
    check(read([["年月", "x"], *zip(dates.split(","), [1, "２．０", 3], strict=True)], encode), first, {"x": [1, 2, 3]})


def test_japanese_fiscal_years_are_not_calendar_years(read):
    with pytest.raises(DataError, match="fiscal"):
        read([["年", "x"], *([f"{year}年度", 1.5] for year in (1970, 1971, 1972))])


def test_ons_downloads_give_no_needless_warning(read):
    head = [["Title", "GDP", "People"], ["CDID", "ABMI", "UKPOP"], ["PreUnit", "£", ""], ["Unit", "m", "000"]]
    head += [["Release Date", "30-09-2022", "30-09-2022"], ["Next release", "22 December 2022", ""]]
    body = [[1960, 7, 52], [1961, 8, 53], *([at.strftime("%Y Q%q"), i, ""] for i, at in enumerate(QUARTERS))]
    check(read(head + body, freq="Q", columns=["ABMI"]), "1960Q1", {"ABMI": range(6)})
    months = [["1961 JUN", 5], ["1961 JUL", 6]]
    changes = [["Change on quarter", 1], ["Percentage change on year", 400]]
    check(read([row[:2] for row in head + body] + months + changes, freq="Q"), "1960Q1", {"ABMI": range(6)})


DAYS = pd.period_range("2001-01-01", periods=70, freq="D")
TALL = [[at, i / 4, "." if i % 9 else i] for i, at in enumerate(DAYS)]
LONG = [[name, *row] for name in ("US", "NA") for row in TALL]
LARGE = {
    "titles and notes": [["Rates"], [], ["date", "x", "y"], ["transform", 5, 2], *TALL, ["", "", ""], ["Source: us"]],
    "long": [["geo", "date", "value"], *(row[:3] for row in LONG)],
    "panel": [["geo", "date", "x", "y"], *LONG],
    "across": [["Bank"], ["geo", "id", *range(1990, 1995)]]
    + [[f"C{i // 2}" * (1 - i % 2), ("NA", "x")[i % 2], "..", i, 1.5, 2, -i] for i in range(70)],
    "side by side": [["a", "", "b", ""], ["date", "value"] * 2, *([at, x, at + 3, -x] for at, x, _ in TALL)],
}


@pytest.mark.parametrize("layout", LARGE)
def test_large_files_read_as_small_ones_do(read, monkeypatch, layout):
    small = read(LARGE[layout])
    monkeypatch.setattr("nkdet.data.read.LARGE", 0)
    if layout != "side by side":
        monkeypatch.delattr("nkdet.data.read.text_rows")
    pd.testing.assert_frame_equal(read(LARGE[layout]), small)


@pytest.mark.parametrize(
    ("last", "message"), [([DAYS[-1] + 1, 1, 2, 3], "Line 72 has 4"), ([DAYS[-1] + 1, "1o", 2], "'x' has '1o'")]
)
def test_faults_far_down_a_large_file_are_named(read, monkeypatch, last, message):
    monkeypatch.setattr("nkdet.data.read.LARGE", 0)
    with pytest.raises(DataError, match=message):
        read([["date", "x", "y"], *TALL, last])


def test_decisions_on_a_calendar_get_a_warning_and_an_option(read):
    rows = "date,r\n2022-03-24,1\n2022-06-16,2\n2022-09-22,3\n2022-12-15,4\n"
    with pytest.warns(DataWarning, match="differing days.*decisions=True"):
        check(read(rows, freq="Q"), "2022Q1", {"r": [1, 2, 3, 4]})
    check(read(rows, freq="Q", decisions=True), "2022Q1", {"r": [np.nan, 1 + 15 / 91, 2 + 9 / 92, 3 + 17 / 92]})
    firsts = "date,r\n2019-01-01,1\n2019-05-01,2\n2019-12-01,3\n"
    with pytest.warns(DataWarning, match="skip many periods.*decisions=True"):
        read(firsts, freq="Q")
    check(read(firsts, freq="Q", decisions=True), "2019Q1", {"r": [1, 1 + 61 / 91, 2, 2 + 31 / 92]})
    with pytest.raises(DataError, match="the day of each"):
        read("date,r\n2019Q1,1\n2019Q2,2\n", freq="Q", decisions=True)


def test_centred_labels_name_their_own_columns(read):
    body = "2019Q1,1,2,3,4,5,6\n2019Q2,1,2,3,4,5,6\n"
    for labels in (",,US,,,UK,", ",,,US,,,UK"):
        found = read(f"{labels}\n,y,p,r,y,p,r\n{body}").iloc[0].to_dict()
        assert found == {"US y": 1, "US p": 2, "US r": 3, "UK y": 4, "UK p": 5, "UK r": 6}
    with pytest.raises(DataError, match="unclear which columns US, UK"):
        read(f",,US,,,UK,\n,y,p,r,y,p,w\n{body}")


def test_tables_under_their_own_titles_are_not_spliced(read):
    text = (
        "GDP\nYear,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n2020,5,6,7,8\n\n{}\nYear,Q1,Q2,Q3,Q4\n2021,9,10,11,12\n2022,13,14,15,16\n"
    )
    check(
        read(text.format("CPI")),
        "2019Q1",
        {"GDP": [*range(1, 9), *[np.nan] * 8], "CPI": [*[np.nan] * 8, *range(9, 17)]},
    )
    check(read(text.format("GDP (continued)")), "2019Q1", {"value": range(1, 17)})
    with pytest.raises(DataError, match="tables have a column 'x'"):
        read("GDP\ndate,x\n2019Q1,1\n2019Q2,2\nCPI\ndate,x\n2019Q3,1\n2019Q4,2\n")
    with pytest.warns(DataWarning, match=r"Line 5 \(CPI\)"):
        read("GDP\ndate,x\n2019Q1,1\n2019Q2,2\nCPI\n2019Q3,1\n2019Q4,2\n")


def test_a_transposed_grid_of_one_year_or_two(read):
    text = "Quarter,2019,2020\nQ1,1,5\nQ2,2,6\nQ3,3,7\nQ4,4,8\n"
    check(read(text), "2019Q1", {"value": range(1, 9)})
    check(read("Quarter,2019\nQ1,1\nQ2,2\nQ3,3\nQ4,4\n"), "2019Q1", {"value": range(1, 5)})
    with pytest.raises(DataError, match="starts again"):
        read(text + text.replace("2019,2020", "2021,2022"))
