import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import otmodel
from otmodel import Fleet, InputError, InputWarning, Users
from tests.io.test_samples import mutations

pytestmark = pytest.mark.filterwarnings("error::otmodel.InputWarning")

INF = np.inf
DB = np.array([[80.5, INF], [90, 70], [INF, 100]])
USERS = Users([[0, 0], [1, 0], [2, 0]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text=None, names=None, unit="db", name="t.csv", sites=2):
    """In dB, with a row per point."""
    if text is not None:
        Path(name).write_text(text)
    fleet = Fleet.fixed([[site, 0] for site in range(sites)], names=names)
    return 10 * np.log10(otmodel.read_loss_table(name, USERS, fleet, unit=unit).losses.T)


@pytest.mark.parametrize(
    "text",
    [
        "80.5,\n90,70\n,100\n",
        "80.5,inf,\n90,70,\nNaN,100,\n\n",
        "80,5;\n90;70\nNA;100\n",
        "80,5 inf\n90 70\n9999 100\n",
        "80.5\t\n90\t70\n\t100\n",
        "Losses at 2.4 GHz\n\n80.5,\n90,70\n# half way\n,100\n",
        "# from a ray tracer\n80.5 inf\n90 70\ninf 100\n",
        "0,1\n80.5,\n90,70\n,100\n",
        ",0,1\n0,80.5,\n1,90,70\n2,,100\n",
        "point,1,2\np,80.5,\nq,90,70\nr,,100\n",
        "x,y,weight,loss_0,loss_1\n0,0,1,80.5,inf\n1,0,1,90,70\n2,0,1,inf,100\n",
    ],
)
def test_columns_go_by_their_order(text):
    assert read(text) == pytest.approx(DB)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("b,other,a", ["a", "b"]),
        ("# b,other,a", ["a", "b"]),
        ("Losses,,\n\nMAST B, x ,Mast A", ["mast a", "Mast B"]),
        ("7,8,007", ["007", "7"]),
    ],
)
def test_columns_go_by_name(head, names):
    assert read(f"{head}\n,text,80.5\n70,,90\n100,5,\n", names) == pytest.approx(DB)


def test_one_site():
    assert read("80,5\n90\ninf\n", sites=1) == pytest.approx(DB[:, :1])


@pytest.mark.parametrize("text", [",\n80,90\n,\n", "a,b\n,\n80,90\n,\n"])
def test_an_empty_row_is_a_point_with_no_link(text):
    with pytest.warns(InputWarning, match="no link"):
        assert read(text) == pytest.approx(np.array([[INF, INF], [80, 90], [INF, INF]]))


def test_matrices_and_workbooks():
    np.save("t.npy", 10 ** (DB / 10))
    savemat("t.mat", {"f": 2e9, "xy": np.ones((3, 3)), "gain": -DB, "note": "text"})
    pd.DataFrame(DB[:, ::-1], columns=[2, 1]).replace(INF, np.nan).to_excel("t.xlsx", index=False)
    assert read(name="t.npy", unit="linear") == pytest.approx(DB)
    assert read(name="t.mat", unit="gain-db") == pytest.approx(DB)
    assert read(name="t.xlsx", names=["1", "2"]) == pytest.approx(DB)


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("80,90,70\n80,90,70\n", None, "transposed"),
        ("80,90\n80,90\n", None, "2 rows and 2 columns.*3 points"),
        ("a,b,c\n" + "80,90,70\n" * 3, None, "name the sites"),
        ("x,y\n" + "80,90\n" * 3, None, "0 columns"),
        ("a,c\n" + "80,90\n" * 3, ["a", "b"], "not 'b'"),
        ("c,a\n" + "80,90\n" * 3, ["a", ""], "a name of its own"),
        ("a,b,a\n" + "80,90,70\n" * 3, ["a", "b"], "header once"),
        ("a,b\n80,90\n80,9O\n80,90\n", None, "row 3, column 'b'.*not a number"),
        ("80,90\n80,#N/A\n80,90\n", None, "row 2.*not a number"),
        ("80 90\n80\n80 90\n", None, "row 2 has 1 cells"),
        ("80,90\n80,90\n80", None, "row 3 has 1 cells"),
    ],
)
def test_faults_are_named(text, names, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(text, names)


def test_matrices_that_are_refused():
    np.save("objects.npy", DB.astype(object))
    np.save("complex.npy", np.ones((3, 2), complex))
    savemat("two.mat", {"a": DB, "b": DB})
    for name, message in [("objects.npy", "numbers"), ("complex.npy", "real"), ("two.mat", "'b'")]:
        with pytest.raises(InputError, match=message):
            read(name=name)


@pytest.mark.parametrize(
    ("row", "unit", "advice"),
    [
        ("80,90", "linear", "unit db"),
        ("80,90", "gain-db", "unit db"),
        ("-80,-90", "db", "unit gain-db"),
        ("1e8,1e9", "db", "unit linear"),
        ("1e-8,1e-9", "linear", "linear gains"),
    ],
)
def test_another_unit_is_noticed(row, unit, advice):
    with pytest.warns(InputWarning, match=advice):
        read(f"{row}\n" * 3, unit=unit)


def test_gains_are_no_linear_losses():
    with pytest.raises(InputError, match=r"row 1, column '1'.*gain-db"):
        read("-80,-90\n" * 3, unit="linear")


@pytest.mark.parametrize("name", ["t.csv", "t.npy"])
def test_fuzzed_tables_give_only_clean_errors(name):
    np.save("t.npy", DB)
    Path("t.csv").write_text("id,b,a\np,80.5,\nq,90,70\nr,,100\n")
    messages = []
    for data in mutations(Path(name).read_bytes(), 100):
        Path(name).write_bytes(data)
        try:
            with warnings.catch_warnings(action="ignore"):
                read(name=name, names=["a", "b"])
        except InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < 100
    assert all(name in message and "\n" not in message for message in messages)
