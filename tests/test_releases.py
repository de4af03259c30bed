"""Real-time forecasts, in the layouts of the Philadelphia Fed's workbooks. The numbers are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nkdet import DataError, read_data

DAYS = [19740116, 19740213, 19740313, 19740410, 19740619, 19740814, 19741009, 19741113, 19741211]
PERIODS = [1974.1, 1974.1, 1974.1, 1974.2, 1974.2, 1974.3, 1974.4, 1974.4, 1974.4]
QUARTERS = pd.period_range("1974Q1", "1974Q4", freq="Q", name="date")
CHOSEN = {"first": [0, 3, 5, 6], "middle": [1, 4, 5, 7], "last": [2, 4, 5, 8]}


def sheet(name, base):
    """Each forecast is the row's number, plus `base`. The furthest horizon is never forecast."""
    rows = base + np.arange(len(DAYS), dtype=float)
    return pd.DataFrame({"DATE": PERIODS, f"{name}F0": rows, f"{name}F1": -rows, f"{name}F9": np.nan, "GBdate": DAYS})


@pytest.fixture(scope="module")
def greenbook(tmp_path_factory):
    path = tmp_path_factory.mktemp("greenbook") / "row_format.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"Worksheet Name": ["gPGDP", "UNEMP"]}).to_excel(writer, sheet_name="Documentation", index=False)
        sheet("gPGDP", 0).to_excel(writer, sheet_name="gPGDP", index=False, na_rep="#N/A")
        sheet("UNEMP", 100).to_excel(writer, sheet_name="UNEMP", index=False, na_rep="#N/A")
    return path


@pytest.mark.parametrize("release", CHOSEN)
def test_one_release_a_quarter(greenbook, release):
    found = read_data(greenbook, sheet="gPGDP", release=release)
    assert found.index.equals(QUARTERS) and list(found) == ["gPGDPF0", "gPGDPF1", "gPGDPF9"]
    assert found["gPGDPF0"].tolist() == CHOSEN[release]


@pytest.mark.filterwarnings("error")
def test_the_sheets_of_one_layout_are_joined(greenbook):
    found = read_data(greenbook, release="middle", columns=["UNEMPF0", "gPGDPF1"])
    assert found.to_numpy().tolist() == [[100 + row, -row] for row in CHOSEN["middle"]]
    assert read_data(greenbook, release="last").shape == (4, 6)


@pytest.mark.parametrize("options", [{}, {"sheet": "UNEMP"}, {"sheet": "UNEMP", "freq": "Q"}])
def test_the_error_names_the_option(greenbook, options):
    with pytest.raises(DataError, match="1974Q1 has several releases, dated in 'GBdate'.*release='first'"):
        read_data(greenbook, **options)


@given(order=st.permutations(range(len(DAYS))), release=st.sampled_from(list(CHOSEN)))
def test_the_order_of_the_rows_and_the_form_of_the_days_do_not_matter(tmp_path_factory, order, release):
    table, path = sheet("x", 0).iloc[order], tmp_path_factory.getbasetemp() / "releases.csv"
    table.assign(GBdate=pd.to_datetime(table["GBdate"].astype(str)).dt.strftime("%d %b %Y")).to_csv(path, index=False)
    assert read_data(path, release=release)["xF0"].tolist() == CHOSEN[release]


def test_vintages_of_one_series(tmp_path):
    lines = ["2020-01-01,1,2020-04-29,2020-05-27", "2020-01-01,2,2020-05-28,2020-07-29"]
    lines += ["2020-04-01,3,2020-07-30,2020-08-26", "2020-04-01,4,2020-08-27,2020-09-29"]
    (tmp_path / "a.csv").write_text("\n".join(["date,gdp,realtime_start,realtime_end", *lines]))
    assert read_data(tmp_path / "a.csv", release="first")["gdp"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,x\n1974Q1,1\n1974Q1,2\n1974Q2,3", {}, "no such column"),
        ("date,x\n1974-01,1\n1974-02,2\n1974-03,3", {"freq": "Q"}, "no such column"),
        ("date,x,quarter\n1974-01-16,1,1974Q1\n1974-02-13,2,1974Q1\n1974-04-10,3,1974Q2", {}, "`date_column`"),
        ("date,bank,x,day\n1974Q1,A,1,19740116\n1974Q1,B,2,19740117\n1974Q2,A,2,19740417", {}, "differ in more than"),
        ("date,x\n1974Q1,1\n1974Q2,2", {"release": "latest"}, "'first', 'middle' or 'last'"),
    ],
)
def test_a_release_that_cannot_be_chosen(tmp_path, text, options, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        read_data(tmp_path / "a.csv", **{"release": "first"} | options)


def test_the_survey_of_professional_forecasters(tmp_path):
    dates = {"YEAR": [1974] * 4, "QUARTER": [1, 2, 3, 4]}
    with pd.ExcelWriter(tmp_path / "medianGrowth.xlsx") as writer:
        for name, values in {"PGDP": [1.0, 2.0, np.nan, 4.0], "RGDP": [5.0, 6.0, 7.0, 8.0]}.items():
            table = pd.DataFrame(dates | {f"d{name.lower()}2": values})
            table.to_excel(writer, sheet_name=name, index=False, na_rep="#N/A")
    expected = pd.DataFrame({"dpgdp2": [1, 2, np.nan, 4], "drgdp2": [5.0, 6, 7, 8]}, QUARTERS)
    pd.testing.assert_frame_equal(read_data(tmp_path / "medianGrowth.xlsx"), expected)
