"""Field counts as people save them."""

import numpy as np
import pandas as pd
import pytest

import lotka
from ecology.files.counts import read_counts
from tests.field_counts import dying

HARES = {"species": {"hare": {"count": 30, "growth": 1}, "lynx": {"count": 4}, "fox": {"count": 1}}}
FILES = {
    "plain": "year,hare,lynx\n1900,30,4\n1901,0,\n1904,1200,6\n",
    "comments": "# From a ledger\nYear, Lynx, Hare\n1900, 4.0, 30.0\n1901, NA, 0\n1904, 6, 1200",
    "semicolons and notes": "t;note;HARE;lynx\r\n1904;wet, cold;1200,0;6\r\n1900;;30;4\r\n1901;x;0;-\r\n",
    "tabs and exponents": "time\thare\tlynx\n19000.0e-01\t30\t4\n1901\t0\tn/a\n1904\t1.2e3\t6\n",
    "R's table": '"day" "hare" "lynx"\n"1978-01-22" 1900 30 4\n"1978-01-23" 1901 0 NA\n'
    '"1978-01-26" 1904 1200 6\n',
    "a title": "Counts at the lake,,\n,,\nyear,hare,lynx\n1900,30,4\n1901,0,\n1904,1200,6\n,,\n",
}


def read(data, model=HARES, **options):
    counts = read_counts(data, lotka.load(model), **{"error": "poisson"} | options)
    names = [one.name.lower() for one in counts.observations]
    return pd.DataFrame(counts.values, counts.times, names).sort_index(axis=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_the_same_counts_load_from_any_file(name, encoding, tmp_path):
    (path := tmp_path / "counts.csv").write_bytes(FILES[name].encode(encoding))
    table = read(path)
    assert list(table.index) == [1900, 1901, 1904]
    np.testing.assert_array_equal(table, [[30, 4], [0, np.nan], [1200, 6]])


def test_times_may_be_dates_an_index_or_a_named_column():
    dates = pd.DataFrame({"date": pd.to_datetime(["2001-01-01", "2003-01-01"]), "hare": [3, 4]})
    assert list(read(dates).index) == list(read(dates.set_index("date")).index) == [2001, 2003]
    assert list(read({"t": ["5.0e-01", 1.125], "hare": [3, 4]}).index) == [0.5, 1.125]
    assert list(read(pd.Series([3, 4], [1990, 1992], name="hare")).index) == [1990, 1992]
    assert list(read({"week": [2, 5], "year": [1, 1], "hare": [3, 4]}, time="Week").index) == [2, 5]


def test_a_column_may_count_a_sum():
    model = HARES | {"observations": {"tracks": {"of": "lynx + fox", "error": "poisson"}}}
    assert read_counts({"t": [1], "Tracks": [5]}, lotka.load(model)).observations[0].of == (1, 2)


@pytest.mark.parametrize(
    ("counts", "observed", "message"),
    [
        ([40, 41], {"error": "exact"}, r"row 2 \(t = 1\): the model cannot give a = 41"),
        ([39, 30], {"error": "exact"}, "row 1 .* it starts with 40"),
        ([40, 0], {"error": "lognormal", "sd": 1}, "row 2, column a: got 0"),
        ([40, 2.5], {"error": "poisson"}, "row 2, column a: got 2.5.* whole numbers"),
        ([40, -1], {"error": "poisson"}, "row 2, column a: got -1"),
        ([40, "few"], {"error": "poisson"}, "row 2, column a"),
        ([None, None], {"error": "poisson"}, "every count is missing"),
        ([40, 30], {}, "observations.a.error: say how"),
        ([40, 30], {"error": "normal"}, "observations.a: .* needs `sd`"),
        ([40, 30], {"error": "poisson", "sd": 2}, "observations.a.sd: this has no meaning"),
        ([40, 30], {"error": "binomial", "scale": 2}, "observations.a.scale"),
        ([40, 30], {"error": "poisson", "of": "b"}, "observations.a.of"),
    ],
)
def test_a_bad_count_or_key_is_named(counts, observed, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.likelihood(dying(observations={"a": observed}), {"t": [0, 1], "a": counts})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"t": [1, 2, 1], "a": [3, 3, 3]}, "row 3.* is in row 1 too"),
        ({"t": [-1, 2], "a": [3, 3]}, r"row 1 \(t = -1\): this is before t_start"),
        ({"when": [1, 2], "site": [1, 1], "a": [3, 3]}, "time="),
        ({"t": [1, 2], "b": [3, 3]}, "no column is named as a population"),
        ({"t": [1, 2], "a": [0, 3]}, "row 2 .* nobody can come"),
    ],
)
def test_a_bad_table_is_named(data, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.likelihood(dying(t_start=0), data, error="exact")
