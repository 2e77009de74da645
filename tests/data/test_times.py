import numpy as np
import pandas as pd
import pytest

from branchstan.base.errors import InputError
from branchstan.data.tables.table import read_table


def times(*cells, **options):
    table = read_table(pd.DataFrame({"t": cells, "x": 1}))
    return [str(time) for time in table.times("t", **options).astype("M8[s]")]


@pytest.mark.parametrize(
    "text",
    [
        *("2021-04-23 14:05:00", "2021-04-23T14:05", "2021/4/23 14:05", "2021-04-23 14:05:00.000"),
        *("4/23/2021 2:05:00 PM", "4/23/21 2:05 p.m.", "23/04/2021 14:05", "23.4.2021 14:05:00,0"),
        *("23-Apr-21 14:05", "23 April 2021 2:05pm", "Friday, April 23rd, 2021 at 2:05 PM"),
        *("23APR2021:14:05:00", "20210423T140500", "20210423140500", "23-04-2021  14:05"),
        *("2021-04-23T14:05:00Z", "2021-04-23 16:05:00+02:00", "4/23/2021 6:05 AM PST"),
        *("2021-04-23 14:05:00 UTC", "2021-04-24 01:05 +1100", "1619186700", "1619186700000"),
        *("44309.586805556", "44309,586805556"),
    ],
)
def test_spellings(text):
    assert times(text) == ["2021-04-23T14:05:00"]


def test_noon_midnight_and_dates_alone():
    assert times("7/13/2018 12:41:27 AM", "7/1/2018 12:06 PM", "7/2/2018") == [
        "2018-07-13T00:41:27",
        "2018-07-01T12:06:00",
        "2018-07-02T00:00:00",
    ]


def test_the_order_of_day_and_month_is_proved_or_asked_for():
    assert times("03/04/2021", "13/04/2021")[0] == "2021-04-03T00:00:00"
    assert times("03/04/2021", "03/14/2021")[0] == "2021-03-04T00:00:00"
    assert times("03/04/2021", date_order="dmy") == ["2021-04-03T00:00:00"]
    with pytest.raises(InputError, match="line 3: '03/04/2021' .*--date-order"):
        times("01/01/2021", "03/04/2021")
    with pytest.raises(InputError, match="line 4: .*another order"):
        times("13/04/2021", "14/04/2021", "04/15/2021")


@pytest.mark.parametrize("text", ["2021-02-30", "2021-04-23 25:00", "soon", "14:05", "####", ""])
def test_what_is_no_time_is_refused_with_its_line(text):
    with pytest.raises(InputError, match="line 3"):
        times("2021-04-23", text)


def test_zones_follow_daylight_saving():
    found = times("2021-03-28 01:00", "2021-03-28 04:00", time_zone="Europe/Copenhagen")
    assert found == ["2021-03-28T00:00:00", "2021-03-28T02:00:00"]
    assert times("2021-07-01 00:00", time_zone="UTC-8") == ["2021-07-01T08:00:00"]
    with pytest.raises(InputError, match="Did you mean 'Europe/Copenhagen'"):
        times("2021-07-01", time_zone="Europe/Copenhagn")
    with pytest.raises(InputError, match="line 3: .*--time-zone"):
        times("2021-07-01T00:00Z", "2021-07-01 01:00")


def test_stored_times_keep_their_zone():
    stamp = pd.Timestamp("2021-07-01 12:00", tz="US/Pacific")
    assert times(stamp, time_zone="UTC+2") == ["2021-07-01T19:00:00"]
    table = read_table(pd.DataFrame({"t": [stamp, pd.NaT], "x": 1}))
    assert np.isnat(table.times("t", required=False)[1])
