"""The clock, the environment, catastrophes and harvests, as a file gives them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lotka
from ecology.describe.equations import equations
from ecology.describe.remarks import remarks, tables
from ecology.loading import starting
from tests.helpers import one

BASE = one(initial=1, mortality=1)
SWITCH = {"states": [0.2, 1], "switch": 0.5}
NORMAL = {"every": 1, "normal": [0, 1], "correlation": 0.5}
ROWS = {"t": [1990, 1991, 1992], "values": [0.5, 1.25, -2]}


def varying(**keys):
    return BASE | {"environment": {"w": keys}}


def acting(**keys):
    return BASE | {"interventions": [{"population": "a", "cull": 0.5} | keys]}


def variable(**keys):
    return lotka.load(varying(**keys)).environment[0]


def test_an_end_that_is_not_written_follows_the_start():
    assert starting(BASE, 1990).t_end == lotka.load(BASE | {"t_start": 1990}).t_end == 2090
    assert starting(starting(lotka.load(BASE), 1990), -99.9).t_end == 0.1
    assert starting(starting(BASE, 1990).to_dict(), 2000).t_end == 2100
    assert starting(BASE | {"t_end": 100}, 30).t_end == 100
    assert starting(lotka.load(BASE, changes={"t_end": 100}), 30).t_end == 100
    assert list(lotka.load(BASE).to_dict().items())[:3] == [("format", 1), ("size", 1000), ("t_end", 100)]
    assert "t_start" not in lotka.load(BASE).to_dict()


@pytest.mark.parametrize("name", ["size", "half"])
@pytest.mark.parametrize(
    "make",
    [
        lambda x: varying(states=[0, x], switch=1),
        lambda x: varying(states=[0, 1], switch=x),
        lambda x: varying(states=[0, 1], switch=[[0, x], [1, 0]]),
        lambda x: varying(states=[0, 1], switch=1, start=f"0 * {x}"),
        lambda x: varying(every=x, choice=[1]),
        lambda x: varying(every=1, uniform=[0, x]),
        lambda x: varying(**NORMAL | {"correlation": f"1 / {x}"}),
        lambda x: varying(t=[0, 1], values=[0, x]),
        lambda x: acting(rate=x),
        lambda x: acting(t=x, every=1),
        lambda x: acting(t=1, every=x),
        lambda x: acting(t=1, every=1, until=x),
    ],
)
def test_the_path_may_not_read_the_size(make, name):
    parameters = {"parameters": {"half": "whole / 2", "whole": "size", "fixed": 5}}
    lotka.load(make("fixed") | parameters)
    with pytest.raises(lotka.ModelError, match="same at every size"):
        lotka.load(make(name) | parameters)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (varying(**SWITCH | {"switch": "a"}), "may read t and the environment, but not a"),
        (acting(rate="own"), "but not own"),
        (varying(**SWITCH | {"switch": -1}), "w.switch: got -1"),
        (varying(**SWITCH | {"switch": [[0, None], [1, 0]]}), "from 0.2 to 1 is missing"),
        (varying(**SWITCH | {"switch": [[0, 1]]}), "one for each state"),
        (varying(**SWITCH | {"switch": [[0, 0], [0, 0]]}), "Give `start`"),
        (varying(**SWITCH | {"switch": [[0, "t"], [1, 0]]}), "Give `start`"),
        (varying(**SWITCH | {"start": 3}), "one of the states"),
        (varying(**SWITCH | {"switch": pd.DataFrame(1, [0.2, 3], [0.2, 3])}), "labels must match"),
        (varying(every=1, uniform=[0, 1], correlation=0.5), "but a variable has"),
        (varying(every=1, normal=[0, -1]), r"\[mean, sd\]"),
        (varying(t=[0, 1, 1], values=[1, 2, 3]), "entry 3 is 1"),
        (varying(t=[0, 1], values=pd.Series([1, None])), "values: entry '1': got nan"),
        (varying(**ROWS, table="a.csv"), "either a `table`"),
        (varying(**ROWS, interpolate="lnear"), "w.interpolate: unknown value"),
        (acting(t=5, every=1, until=4), "before `t`"),
        (acting(t=5, rate=1), "either a `rate`"),
    ],
)
def test_a_fault_is_named(model, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.load(model)


@pytest.mark.parametrize("timing", [{"t": 25}, {"t": 1, "every": 1, "until": 25}])
def test_an_intervention_before_the_start_warns_once(timing):
    with pytest.warns(UserWarning, match="interventions.1' will never happen") as caught:
        late = starting(lotka.load(acting(**timing)), 30)
        lotka.load(lotka.load(late), changes={"size": 5})
        starting(acting(**timing) | {"t_start": 30}, 25)
        starting(acting(t=1, every=1), 30)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "switch",
    [
        [[-1, 1], [3, -3]],
        [[None, 1], [3, ""]],
        pd.DataFrame([[np.nan, 3], [1, np.nan]], [1, 0.2], ["1.0", "0.2"]),
        xr.DataArray([[1, 0], [0, 3]], {"a": [0.2, 1], "b": [1, 0.2]}),
        "if(w < 1, 1, 3)",
    ],
)
def test_a_switch_in_any_form_has_its_stationary_law(switch):
    assert variable(**SWITCH | {"switch": switch}).chances == pytest.approx([0.75, 0.25])


def test_times_and_values_may_be_columns():
    frame = pd.DataFrame(ROWS)
    by_year = frame.set_index("t")["values"]
    for t, values in [
        (frame.t, frame["values"]),
        (frame.t, frame["values"][::-1]),
        (frame.t[::-1], frame["values"][::-1]),
        (by_year.index, by_year[::-1]),
        (by_year.to_xarray().t, by_year.to_xarray()),
    ]:
        found = variable(t=t, values=values)
        assert {"t": found.times.tolist(), "values": found.values.tolist()} == ROWS


@pytest.mark.parametrize("prefix", ["w.", "environment.w."])
@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        (SWITCH, {"switch": 2, "start": 1}, SWITCH | {"switch": 2, "start": 1}),
        (NORMAL, {"every": 2}, NORMAL | {"every": 2}),
        (NORMAL, {"uniform": [0, 1]}, {"every": 1, "uniform": [0, 1]}),
        (NORMAL, SWITCH, SWITCH),
        (SWITCH, {"table": "w.csv"}, ROWS),
        (
            {"t": [0, 1], "values": [1, 1], "interpolate": "linear"},
            {"table": "w.csv"},
            ROWS | {"interpolate": "linear"},
        ),
    ],
)
def test_a_change_reaches_a_variable(prefix, before, changes, after, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(ROWS).set_axis(["year", "w"], axis=1).to_csv("w.csv")
    changed = lotka.load(varying(**before), changes={prefix + key: value for key, value in changes.items()})
    assert changed == lotka.load(varying(**after)) == lotka.load(changed.to_dict())


def test_a_change_of_timing_replaces_the_other_and_released_paths_stay():
    harvest, catastrophe = acting(t=1, every=2, until=9), acting(rate=0.1)
    assert lotka.load(harvest, changes={"interventions.1.rate": 0.1}) == lotka.load(catastrophe)
    timing = {"interventions.1.until": 9, "interventions.1.every": 2, "interventions.1.t": 1}
    assert lotka.load(catastrophe, changes=timing) == lotka.load(harvest)
    both = BASE | {"environment": {"a": SWITCH}}
    assert lotka.load(both, changes={"a.mortality": 3}).to_frame().mortality["a"] == 3
    with pytest.raises(lotka.ModelError, match=r"Did you mean 'environment\.w\.switch'"):
        lotka.load(varying(**SWITCH), changes={"w.swich": 1})


def from_table(folder, text, name="rain", **others):
    (folder / "rain.csv").write_text(text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are left out")
        model = BASE | {"environment": {name: {"table": folder / "rain.csv"}} | others}
        return lotka.load(model).to_dict()["environment"][name]


@pytest.mark.parametrize(
    "text",
    [
        "t,rain\n1990,0.5\n1991,1.25\n1992,-2",
        "Rain by year\n\nRain;Year\n-2;1992\n1,250;1991\n0,5;1990\n",
        'time,rain\n1990,"0,5"\n1991,"1,25"\n1992,-2',
        "year rain\n1990 0,5\n1991 1,25\n1992 -2,0",
        '"year" "rain"\n"1" 1990 0.5\n"2" 1991 1.25\n"3" 1992 -2',
        ",rain\n1990,0.5\n1991,1.25\n1992,-2",
        "year,T,rain,notes\n1990,7,0.5,wet\n1992,NA,-2,\n1991,8,1.25,",
    ],
)
def test_a_table_is_read_as_people_save_it(text, tmp_path):
    assert from_table(tmp_path, text) == ROWS


def test_a_table_holds_several_variables_whatever_their_names(tmp_path):
    text = "t,year,T\n0,5,7\n2.5,6,2 * pi"
    assert from_table(tmp_path, text, "year") == {"t": [0, 2.5], "values": [5, 6]}
    assert from_table(tmp_path, text, "T", year=NORMAL) == {"t": [0, 2.5], "values": [7, "2 * pi"]}
    assert from_table(tmp_path, "year,rain\n1990,1\n1995,1\n2000,1")["t"] == [1990, 1995, 2000]
    with pytest.warns(UserWarning, match="left out: 'T'$"):
        (tmp_path / "a.csv").write_text("t,u,v,T\n0,1,2,3\n1,1,2,3")
        lotka.load(BASE | {"environment": {name: {"table": tmp_path / "a.csv"} for name in "uv"}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,rain\n1990,1\n1991,1\n1993,1", "row 4, column year: the year 1992 is missing"),
        ("year,rain\n1993,1\n1991,1\n1990,1", "row 2, column year: the year 1992 is missing"),
        ("year,rain\n1990,1\n,1\n1992,1", "row 3, column year: the cell is empty"),
        ("year,rain\n1990,1\n1991,\n1992,1", "row 3, column rain: the cell is empty"),
        ("year,rain\n1990,1\n1991,NA", "row 3, column rain: got 'NA'"),
        ("t,rain\n0,1\n1,1\n0,2", "row 4, column t: 0 is in row 2 too"),
        ("year,rain\n1990,0,5\n1991,1,5", "row 2, column 3: '5' has no header"),
        ("year,rain\n1.990,0.5\n1.991,1.5", "could mean 1.99 or 1990"),
        ("year,rain\n1990,1\n1991,1\nTotal,2", "row 4, column year"),
        ("year,rian\n1990,1\n1991,1", "Did you mean 'rian'"),
        ("year,time,rain\n1990,0,1\n1991,1,1", "Rename all but one"),
        (",rain\n0,1\n1,1", "no column holds the times"),
        ("1990,1\n1991,1", "no header found"),
        ("year,rain\n1990,1", "two rows or more"),
    ],
)
def test_a_fault_in_a_table_has_its_place(text, message, tmp_path):
    with pytest.raises(lotka.ModelError, match=message):
        from_table(tmp_path, text)


def test_the_world_is_described():
    model = one(initial=[1, 1], growth="rain * exp(z)", mortality="w * sin(t)^2") | {
        "t_start": 1990.125,
        "environment": {
            "w": SWITCH | {"switch": [[0, 1], [3, 0]]},
            "z": NORMAL,
            "rain": ROWS | {"interpolate": "linear"},
        },
        "interventions": [
            {"rate": "w / 9", "population": ["a.1", "a.2"], "cull": 0.5},
            {"t": 1991, "every": 0.5, "until": 1992, "population": "a", "add_count": 3},
        ],
    }
    community = lotka.load(model)
    assert equations(community)[0] == "d a.1/dt = rain·exp(z)·a.1 − w·sin(t)^2·a.1"
    assert remarks(community) == [
        "t is the time, which starts at 1990.125",
        "w switches between the states 0.2 and 1, at the rates of its matrix. "
        "The first is drawn from the stationary distribution",
        "z is drawn at the start, and every 1 after it: normal, with mean 0 and sd 1, "
        "and correlation 0.5 with the draw before",
        "rain is measured at 3 times from t = 1990 to 1992, and is linear from each to the next",
        "a catastrophe, at random times at the rate w / 9: "
        "each individual of a.1 and a.2 is removed with chance 0.5",
        "at t = 1991, and every 0.5 after it, up to and including 1992: "
        "the count 3 is added to each type of a",
    ]
    assert tables(community)["matrix w.switch"].loc["1", "0.2"] == 3
