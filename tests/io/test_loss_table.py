import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import otmodel
from otmodel import Fleet, InputError, Radio, Users
from tests.io.test_samples import mutations

pytestmark = pytest.mark.filterwarnings("error::otmodel.InputWarning")

INF = np.inf
DB = np.array([[80.5, INF], [90, 70], [INF, 100]])
USERS = Users([[0, 0], [1, 0], [2, 0]])
PAIRS = "id,site,loss\n{0},{4},\n{2},{4},100\n{1},{4},70\n{0},{3},80.5\n{1},{3},90\n{2},{3},inf\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text=None, names=None, unit="db", name="t.csv", sites=2, users=USERS, **options):
    """In dB, with a row per point."""
    if text is not None:
        Path(name).write_text(text)
    fleet = Fleet.fixed([[site, 0] for site in range(sites)], names=names)
    table = otmodel.read_loss_table(name, users, fleet, unit=unit, **options)
    return 10 * np.log10(Radio(table).channel.losses.T)


def users_with(**labels):
    return otmodel.read_users(pd.DataFrame({"x": [0, 1000, 2000], "y": 0, **labels}))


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
        "point,1,2\np1,80.5,\np2,90,70\np3,,100\n",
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


@pytest.mark.parametrize(
    ("text", "ids", "names"),
    [
        ("id,a,b\nR ,,100\np,80.5,\nq,90,70\nmore,x,x\n", "pqr", "ab"),
        ("r,,100\np,80.5,\nq,90,70\n", "pqr", None),
        ("who,c,d\nr,,100\np,80.5,\nq,90,70\n", "pqr", None),
        (",who,a,b\n0,r,,100\n1,p,80.5,\n2,q,90,70\n", "pqr", "ab"),
        (",a,b\n0,80.5,\n1,90,70\n2,,100\n", "123", "ab"),
        ("id,a,b\n7,,100\n8,80.5,\n9,90,70\n", ["008", "009", "007"], "ab"),
        ("id,a,b\np,80.5,\np,90,70\nq,,100\n", "ppq", "ab"),
        ("x,y,a,b\n2000.1,0,,100\n0,0,80.5,\n1000,0,90,70\n", "pqr", "ab"),
        ("x (km),y (km),a,b\n2,0,,100\n0,0,80.5,\n1,0,90,70\n", "pqr", "ab"),
        ("x,y,weight,loss_0,loss_1\n0,0,1,80.5,\n1e3,0,1,90,70\n2e3,0,1,,100\n", "pqr", "10"),
        ("name,z,r,q,p\nb,9,100,70,\nc,9,1,1,1\na,9,,90,80.5\n", "pqr", "ab"),
        (",13,12,11\nb,100,70,\na,,90,80.5\n", [11, 12, 13], "ab"),
        ("site,3,2,1\n2,100,70,\n1,,90,80.5\n", "123", "12"),
        ("r,q,p\n,90,80.5\n100,70,\n", "pqr", None),
        ("a,80.5,90,\nb,,70,100\n", "pqr", "ab"),
        (PAIRS.format(*"pqrab"), "pqr", "ab"),
        (PAIRS.format(*"pqrab").replace(",", ";").replace(".", ","), "pqr", "ab"),
        (PAIRS.format(*"pqrab").partition("\n")[2], "pqr", "ab"),
        (PAIRS.format(*"13212").replace(",\n", ",inf\n"), "132", "12"),
        (PAIRS.format("0,0", "1e3,0", "2e3,0", *"ab").replace("id", "x,y"), "pqr", "ab"),
    ],
)
def test_points_go_by_their_labels_or_places(text, ids, names):
    assert read(text, names and [*names], users=users_with(id=[*ids])) == pytest.approx(DB)


@pytest.mark.parametrize(
    ("text", "labels", "message"),
    [
        ("id,a,b\np,80,90\nq,80,90\nr,80,90\n", {}, "no user has"),
        (",a,b\n2,80,90\n0,80,90\n1,80,90\n", {}, "no user has"),
        (",a,b\n0,80,90\n1,80,90\n2,80,90\n", {"id": [2, 0, 1]}, "count its rows"),
        ("id,a,b\np,80,90\nq,80,90\np,80,90\n", {"id": [*"ppq"]}, "repeat"),
        ("id,a,b\np,80,90\nq,80,90\n", {"id": [*"pqr"]}, "but not 'r'"),
        ("key,a,b\n1,80,90\n2,80,90\n3,80,90\n", {"id": [1, 2, 3], "fid": [3, 2, 1]}, "one way"),
        ("id,x,y,a,b\np,0,0,80,90\nq,5,0,80,90\nr,2e3,0,80,90\n", {"id": [*"pqr"]}, "row 3.*place"),
        ("s2,s1\n80,90\n80,90\n80,90\n", {}, "out of order"),
    ],
)
def test_labels_that_leave_a_doubt(text, labels, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(text, users=users_with(**labels))


def test_frames_have_labels_in_their_index():
    wide = pd.DataFrame(DB, index=[*"pqr"], columns=[8, 7]).iloc[::-1, ::-1]
    users, names = users_with(id=[*"pqr"]), ["8", "7"]
    for frame in (wide, wide.T, wide.unstack(), pd.concat({"loss": wide}, axis=1)):
        assert read(name=frame, names=names, users=users) == pytest.approx(DB)
    fleet = Fleet.fixed(np.eye(2), names=names)
    assert len(otmodel.read_loss_table(wide, USERS, fleet, as_given=True).doubts) == 1


def test_only_a_number_about_the_pair_is_its_loss():
    pairs = pd.DataFrame(DB, index=[*"pqr"], columns=[*"ab"]).melt(ignore_index=False)
    pairs = pairs.assign(floor=[1, 2, 3] * 2, tilt=[4] * 3 + [5] * 3)
    given = {"names": [*"ab"], "users": users_with(id=[*"pqr"])}
    assert read(name=pairs, **given) == pytest.approx(DB)
    with pytest.raises(InputError, match=r"one column of losses.*'value', 'delay'"):
        read(name=pairs.assign(delay=range(6)), **given)


def test_one_site():
    assert read("80,5\n90\ninf\n", sites=1) == pytest.approx(DB[:, :1])


@pytest.mark.parametrize("text", [",\n80,90\n,\n", "a,b\n,\n80,90\n,\n"])
def test_an_empty_row_is_a_point_with_no_link(text):
    with pytest.raises(InputError, match="no link"):
        read(text)
    assert read(text, as_given=True).tolist() == [[INF, INF], [80, 90], [INF, INF]]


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
        ("80,90", None, "unit db"),
        ("80,90", "gain-db", "unit db"),
        ("-80,-90", "db", "unit gain-db"),
        ("1e8,1e9", "db", "unit linear"),
        ("1e-8,1e-9", None, "linear gains"),
    ],
)
def test_another_unit_is_noticed(row, unit, advice):
    with pytest.raises(InputError, match=advice):
        read(f"{row}\n" * 3, unit=unit)


def test_gains_are_no_linear_losses():
    with pytest.raises(InputError, match=r"row 1, column '1'.*gain-db"):
        read("-80,-90\n" * 3, unit="linear")


@pytest.mark.parametrize("name", ["t.csv", "t.npy", "pairs.csv", "turned.csv"])
def test_fuzzed_tables_give_only_clean_errors(name):
    np.save("t.npy", DB)
    Path("pairs.csv").write_text(PAIRS.format(*"pqrab"))
    Path("turned.csv").write_text("site,p,q,r\na,80.5,90,\nb,,70,100\n")
    Path("t.csv").write_text("id,b,a\np,80.5,\nq,90,70\nr,,100\n")
    messages, users = [], users_with(id=[*"pqr"])
    for data in mutations(Path(name).read_bytes(), 100):
        Path(name).write_bytes(data)
        try:
            with warnings.catch_warnings(action="ignore"):
                read(name=name, names=["a", "b"], users=users)
        except InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < 100
    assert all(name in message and "\n" not in message for message in messages)
