"""Files as people save them, and files that are damaged."""

import random
import warnings

import pytest

import lotka
from tests.helpers import ROOT

TABLE = "type,initial,growth\nkiwi,1.5,0.9\nlièvre,0.25,1.0\n"
MODEL = 'name = "Île"\n[species.prey]\ntable = "prey.csv"\n'
CLEAN = {
    "name": "Île",
    "species": {"prey": {"types": ["kiwi", "lièvre"], "initial": [1.5, 0.25], "growth": [0.9, 1]}},
}


def load(folder, table=TABLE, encoding="utf-8", end="\n"):
    for name, text in (("prey.csv", table), ("model.toml", MODEL)):
        (folder / name).write_bytes(text.replace("\n", end).encode(encoding))
    return lotka.load(folder / "model.toml")


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_and_line_end(tmp_path, encoding, end):
    assert load(tmp_path, encoding=encoding, end=end) == lotka.load(CLEAN)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.replace(",", "\t"),
        TABLE.replace(",", ";"),
        TABLE.replace(",", ";").replace(".", ","),
        'type,initial,growth\nkiwi,"1,5","0,9"\nlièvre,"0,25",1\n',
        TABLE.replace("type,initial,growth", " Type , INITIAL,Growth "),
        TABLE.replace("\n", "\n\n,,\n"),
        TABLE.replace("\n", ",\n"),
        '"","type","initial","growth"\n"1","kiwi",1.5,0.9\n"2","lièvre",0.25,1\n',
        f"Prey, by type\n\n{TABLE}",
        f"sep=,\n{TABLE}".rstrip(),
    ],
)
def test_any_usual_layout(tmp_path, table):
    assert load(tmp_path, table) == lotka.load(CLEAN)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.replace("0.9", ""), "row 2, column growth: the cell is empty"),
        (TABLE.replace("0.25", '"1,000"'), "row 3, column initial: '1,000' could mean 1 or 1000"),
        (TABLE.replace("0.25", "1,000"), "row 3, column 4"),
        (TABLE.replace("0.9", "n/a"), "row 2, column growth: got 'n/a'"),
        (TABLE.replace("growth", "grwth"), "row 1, column 3.*Did you mean 'growth'"),
        (f"{TABLE}Total,1.75,1.9", "row 4: this looks like a row of totals"),
        ("a,b\n1,2\n", "no header"),
        ("x" * 17_000_000, "limit of 16 MB"),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_gets_its_row_and_column(tmp_path, table, message):
    with pytest.raises(lotka.ModelError, match=message):
        load(tmp_path, table)


def damaged(data, rng):
    pieces = [
        b"\0",
        b"\xff",
        b'"',
        b"[",
        b"]]",
        b"{",
        b",",
        b"\n",
        b"=",
        b"-",
        b"nan",
        b"1e999",
        b"9" * 5000,
        b"true",
        b".",
    ]
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        insert = rng.choice(
            [b"", rng.choice(pieces), rng.randbytes(2), data[rng.randrange(len(data) + 1) :][:30]]
        )
        data = data[:start] + insert + data[start + rng.choice([0, 1, 3, 40]) :]
    return data


@pytest.mark.parametrize("target", ["model.toml", "prey.csv"])
def test_nothing_but_a_model_error_comes_out_of_a_damaged_file(tmp_path, target):
    rng, refused = random.Random(target), 0
    presets = [path.read_bytes() for path in sorted((ROOT / "ecology" / "presets").glob("*.toml"))]
    load(tmp_path)
    for _ in range(1500):
        (tmp_path / target).write_bytes(
            damaged(TABLE.encode() if target == "prey.csv" else rng.choice(presets), rng)
        )
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                lotka.load(tmp_path / "model.toml")
        except lotka.ModelError:
            refused += 1
    assert 500 < refused < 1500
