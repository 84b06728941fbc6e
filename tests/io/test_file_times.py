"""Date spellings, numbered hours, time zones, clock changes, gaps and long tables."""

import numpy as np
import pandas as pd
import pytest

import bessmat as bm

pytestmark = pytest.mark.filterwarnings("error::bessmat.BessmatWarning")

TIMES = pd.date_range("2024-05-13", periods=48, freq="h")
CHANGES = pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])


def table(header, stamps):
    """Number the rows, so that a value shows which row landed where."""
    return [f"{header};value", *(f"{stamp};{i}" for i, stamp in enumerate(stamps))]


def assert_in_order(series, times):
    assert list(series.index) == list(times)
    assert series.tolist() == list(range(len(times)))


def local_day(day, step="h", zone="Europe/Berlin"):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq=step, tz=zone, inclusive="left")


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("TIME", "%Y-%m-%dT%H:%M:%S.000"),
        ("time", "%Y/%m/%d %H:%M:%S"),
        ("Zeit", "%d.%m.%y %H:%M"),
        ("time", "%d/%m/%Y %Hh%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%d-%b-%Y %H:%M"),
        ("time", "%a, %B %d, %Y %I %p"),
        ("time", "%d. Mai %Y %H:%M Uhr"),
        ("time", "%Y%m%d:%H%M"),
        ("time", "%Y%m%d%H"),
        ("date;time", "%d.%m.%Y;%H:%M"),
        ("date;hour", "%Y%m%d;%H"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
    ],
)
def test_spellings(write, header, spelling):
    assert_in_order(bm.read_series(write(table(header, TIMES.strftime(spelling)))), TIMES)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("MTU", lambda t, end: f"{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"),
        ("MTU", lambda t, end: f"{t:%Y-%m-%d %H:%M}-{end:%H:%M}"),
        ("date;hours", lambda t, end: f"{t:%d-%m-%Y;%H} - {end:%H}"),
        ("to;from", lambda t, end: f"{end};{t}"),
        ("Interval End", lambda t, end: f"{end}"),
        ("date;time", lambda t, end: f"{t:%Y-%m-%d};{t.hour + 1}:00"),
        ("date;until", lambda t, end: f"{t:%Y-%m-%d};{end:%H:%M}"),
        ("Den;Perioda", lambda t, end: f"{t:%Y-%m-%d};{t.hour + 1}"),
        ("date;Ora", lambda t, end: f"{t:%Y-%m-%d};{t.hour + 1}"),
        ("date;hour", lambda t, end: f"{t.date() if t.hour == 0 else ''};{t.hour}"),
        ("time", lambda t, end: f"{45425 + (t - TIMES[0]) / pd.Timedelta(days=1):.6f}"),
    ],
)
def test_ranges_ends_and_numbered_hours(write, header, cell):
    stamps = [cell(time, time + pd.Timedelta(hours=1)) for time in TIMES]
    assert_in_order(bm.read_series(write(table(header, stamps))), TIMES)


def test_unix_time_and_a_header_that_says_utc(write):
    times = TIMES.tz_localize("UTC")
    for lines in table("timestamp", [int(t.timestamp()) for t in times]), table("time_utc", TIMES):
        series = bm.read_series(write(lines), timezone="Asia/Tokyo")
        assert_in_order(series, times)
        assert series.index[0].hour == 9


def test_year_month_day_and_hour_without_a_header(write):
    rows = table("", [f"{t:%Y;%m;%d};{t.hour + 1}" for t in TIMES])[1:]
    assert_in_order(bm.read_series(write(["PRICES;", *rows, "*"])), TIMES)


@pytest.mark.parametrize(("spelling", "late"), [("{}{}", 1), ("{}{}:00", 0)])
def test_letters_on_the_doubled_hour(write, spelling, late):
    times = local_day("2024-10-27")
    hours = [
        spelling.format(t.hour + late, {2: "A", 3: "B"}.get(i, "")) for i, t in enumerate(times)
    ]
    path = write(table("date;hour", [f"2024-10-27;{hour}" for hour in hours]))
    assert_in_order(bm.read_series(path, timezone="Europe/Berlin"), times)


def test_a_row_for_each_day(write):
    header = "Date," + ",".join(f"H{hour:02}" for hour in range(1, 26))
    days = [f"2024-05-{13 + d}," + ",".join(map(str, 24 * d + np.arange(24))) for d in (0, 1)]
    assert_in_order(bm.read_series(write([header, *days])), TIMES)


def test_day_and_month_are_asked_for_unless_one_order_is_unbroken(write):
    path = write(table("time", ["01/02/2024 00:00", "01/02/2024 01:00"]))
    with pytest.raises(bm.InputError, match=r"row 2.*date_order='dmy'.*--date-order mdy"):
        bm.read_series(path)
    assert bm.read_series(path, date_order="mdy").index[0] == pd.Timestamp("2024-01-02")
    path = write(table("time", ["01/02/2024 23:00", "02/02/2024 00:00"]))
    assert bm.read_series(path).index[0] == pd.Timestamp("2024-02-01 23:00")


def test_stamps_that_fill_the_day_as_ends(write):
    ends = pd.date_range("2024-05-13 00:30", periods=48, freq="30min")
    with pytest.warns(bm.BessmatWarning, match="--stamps end"):
        series = bm.read_series(write(table("SETTLED", ends)))
    assert_in_order(series, ends - pd.Timedelta(minutes=30))
    hourly = write(table("time", TIMES + pd.Timedelta(hours=1)))
    with pytest.raises(bm.InputError, match=r"--stamps start.*--stamps end"):
        bm.read_series(hourly)
    assert_in_order(bm.read_series(hourly, stamps="end"), TIMES)


def test_stamps_within_their_interval(write):
    with pytest.warns(bm.BessmatWarning, match="11 minutes into"):
        series = bm.read_series(write(table("time", TIMES + pd.Timedelta(minutes=11))))
    assert_in_order(series, TIMES)
    path = write(table("time", TIMES + pd.to_timedelta(np.arange(48) % 5, "s")))
    with pytest.raises(bm.InputError, match="--stamps within"):
        bm.read_series(path)
    assert_in_order(bm.read_series(path, stamps="within"), TIMES)


@CHANGES
@pytest.mark.parametrize("step", ["h", "15min"])
def test_local_times_over_a_clock_change(write, day, hours, step):
    times = local_day(day, step)
    lines = table("time", times.tz_localize(None))
    with pytest.raises(bm.InputError, match=r"rows \d+, \d+.*--timezone Europe/Berlin"):
        bm.read_series(write(lines), fill="linear", duplicates="mean")
    for rows in lines[1:], lines[:0:-1]:
        series = bm.read_series(write([lines[0], *rows]), timezone="Europe/Berlin")
        assert len(series) == hours * (1 if step == "h" else 4)
        assert_in_order(series, times)


@CHANGES
def test_offsets_give_the_local_clock(write, day, hours):
    series = bm.read_series(write(table("time", local_day(day))))
    assert_in_order(series, local_day(day))
    assert (series.index.day == int(day[-2:])).sum() == hours


@CHANGES
@pytest.mark.parametrize(("name", "per_hour"), [("Hour", 1), ("Settlement Period", 2)])
def test_counted_hours_over_a_clock_change(write, day, hours, name, per_hour):
    path = write(table(f"Date;{name}", [f"{day};{n + 1}" for n in range(hours * per_hour)]))
    series = bm.read_series(path, timezone="Europe/Rome", stamps="end")
    assert_in_order(series, local_day(day, f"{60 // per_hour}min"))


@pytest.mark.parametrize("day", ["2024-03-10", "2024-11-03"])
def test_hour_labels_that_skip_and_repeat(write, day):
    times = local_day(day, "15min", "America/Chicago")
    again = times.tz_localize(None).duplicated()
    stamps = [
        f"{day};{t.hour + 1};{t.minute // 15 + 1};{'NY'[int(flag)]}"
        for t, flag in zip(times, again, strict=True)
    ]
    header, *rows = table("Date;Hour Ending;Interval;Repeated Hour Flag", stamps)
    assert_in_order(bm.read_series(write([header, *rows[::-1]]), None, "America/Chicago"), times)


@CHANGES
def test_a_meter_stamps_ends_by_the_clock_at_their_start(write, day, hours):
    times = local_day(day, "15min")[2:]
    path = write(table("time", times.tz_localize(None) + pd.Timedelta(minutes=15)))
    with pytest.warns(bm.BessmatWarning, match="fit only stamps at interval ends"):
        assert_in_order(bm.read_series(path, timezone="Europe/Zurich"), times)


@CHANGES
def test_ends_stamped_by_the_clock_at_that_instant(write, day, hours):
    times = local_day(day, "15min")
    path = write(table("end", (times + pd.Timedelta(minutes=15)).tz_localize(None)))
    assert_in_order(bm.read_series(path, timezone="Europe/Berlin"), times)


def test_a_row_for_the_skipped_hour_must_be_empty(write):
    lines = table("MTU (CET/CEST)", local_day("2024-03-31").tz_localize(None))
    series = bm.read_series(write([*lines[:3], "2024-03-31 02:00;", *lines[3:]]))
    assert_in_order(series, local_day("2024-03-31"))
    with pytest.raises(bm.InputError, match=r"row 4: 2024-03-31 02:00.*UTC\+01:00"):
        bm.read_series(write([*lines[:3], "2024-03-31 02:00;7", *lines[3:]]))


def test_wrong_offsets_are_named(write):
    times = local_day("2024-03-31")
    lines = table("time", times)
    lines[9] = lines[9].replace("+02:00", "+01:00")
    with pytest.raises(bm.InputError, match=r"row 10: the UTC offset.*--timezone Europe/Berlin"):
        bm.read_series(write(lines))
    with pytest.warns(bm.BessmatWarning, match="row 10: the UTC offset"):
        assert_in_order(bm.read_series(write(lines), timezone="Europe/Paris"), times)


@pytest.mark.parametrize(("fill", "filled"), [("linear", 4), ("previous", 3), ("zero", 0)])
def test_gaps_are_named_and_filled_on_request(write, fill, filled):
    lines = table("time", TIMES)
    path = write([*lines[:5], *lines[6:9], f"{TIMES[8]};n/a", *lines[10:]])
    with pytest.raises(bm.InputError, match=r"between rows 5 and 6.*\(row 9\).*--fill"):
        bm.read_series(path)
    with pytest.warns(bm.BessmatWarning, match="was filled"):
        assert bm.read_series(path, fill=fill)[TIMES[4]] == filled
    assert len(bm.read_series(path, start="2024-05-14")) == 24


@pytest.mark.parametrize(("duplicates", "merged"), [("first", 1), ("last", 9), ("mean", 5)])
def test_duplicates_are_named_and_merged_on_request(write, duplicates, merged):
    path = write([*table("time", TIMES), f"{TIMES[1]};9"])
    with pytest.raises(bm.InputError, match=r"rows 3, 50 share.*--duplicates"):
        bm.read_series(path)
    with pytest.warns(bm.BessmatWarning, match="rows 3, 50"):
        assert bm.read_series(path, duplicates=duplicates)[TIMES[1]] == merged


def test_an_empty_start_is_a_gap(write):
    header, *rows = table("time", TIMES)
    path = write([header, "2024-05-12 23:00;", *rows])
    with pytest.raises(bm.InputError, match=r"\(row 2\).*--fill.*--start"):
        bm.read_series(path)
    assert_in_order(bm.read_series(path, start="2024-05-13"), TIMES)


def test_an_unpublished_end_is_left_out(write):
    with pytest.warns(bm.BessmatWarning, match="left out: row 50"):
        series = bm.read_series(write([*table("time", TIMES), "2024-05-15 00:00;-"]))
    assert_in_order(series, TIMES)


@pytest.mark.parametrize(("name", "part"), [("EUR/MWh", 8), ("kWh", 2)])
def test_a_change_of_resolution(write, name, part):
    times = [*TIMES[:24], *pd.date_range(TIMES[24], periods=96, freq="15min")]
    with pytest.warns(bm.BessmatWarning, match="rows 2 to 25 have longer steps"):
        series = bm.read_series(write([f"time,{name}", *(f"{time},8" for time in times)]))
    assert series.tolist() == [part] * 96 + [8] * 96


def test_a_long_table_needs_its_node_and_component(write):
    rows = [
        f"{node},{time},{part},{i + extra + more}"
        for node, extra in (("HUB_A", 100), ("HUB_B", 0))
        for part, more in (("LMP", 0), ("LMP_LOSS", 0.5))
        for i, time in enumerate(TIMES)
    ]
    path = write(["node,time,part,MW", *np.random.default_rng(0).permutation(rows)])
    with pytest.raises(bm.InputError, match=r"'node' is one of.*'part' is one of.*--column"):
        bm.read_series(path)
    with pytest.raises(bm.InputError, match="'hub' matches several"):
        bm.read_series(path, "hub")
    for column in "hub_b,LMP", ["LMP", "HUB_B", "mw"]:
        assert_in_order(bm.read_series(path, column), TIMES)


def test_columns_are_asked_for(write):
    path = write(
        ["made,valid,North,South", *(f"{t},{t + pd.Timedelta(days=1)},1,2" for t in TIMES)]
    )
    with pytest.raises(bm.InputError, match=r"'made', 'valid'.*--time-column made"):
        bm.read_series(path)
    with pytest.raises(bm.InputError, match=r"'North', 'South'.*column='North' \(--column North"):
        bm.read_series(path, time_column="valid")
    assert bm.read_series(path, "SOUTH", time_column="valid").index[0] == TIMES[24]
