import gzip

import numpy as np
import pytest

import otmodel
from otmodel import InputError
from otmodel.io import files
from otmodel.io.readers import delimited, table
from tests.doubts import doubted

CLEAN = "name,x,y,users\nCafé,0.5,-20,1\nb,2500,0,1200\nc,10,7.25,3\n"
XY, WEIGHTS = [[0.5, -20], [2500, 0], [10, 7.25]], [1, 1200, 3]


@pytest.fixture
def read(tmp_path):
    def read(content, name="users.csv", **keys):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return otmodel.read_users(tmp_path / name, **keys)

    return read


SAME = {
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "numpy": "# x y users\n0.5 -20 1\n2.5e3 0 1200\n10 7.25 3\n",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped by points": "x;y;users\n0,5;-20;1\n2.500;0;1.200\n10;7,25;3\n",
    "grouped by commas": 'x,y,users\n0.5,−20,1\n"2,500",0,"1,200"\n10,7.25,3\n',
    "grouped by spaces": "x;y;users\n0,5;-20;1\n2\u00a0500;0;1 200\n10;7,25;3\n",
    "quoted decimal commas": 'x,y,users\n"0,5",-20,1\n2500,0,1200\n10,"7,25",3\n',
    "title": f'Census, "2024", 3, 4\nsep=,\n\n{CLEAN}',
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "comments": CLEAN.replace("\nb", "\n# a remark\nb"),
    "comments with separators": CLEAN.replace("\nb", '\n# north, "then, south, 2024\nb'),
    "comments among spaces": "# x y users\n0.5 -20 1\n# 3 May 2024\n2500 0 1200\n10 7.25 3\n",
    "a name like a comment": CLEAN.replace("\nb,", "\n# 2,"),
    "a comment in a cell": 'x,y,users,note\n0.5,-20,1,"a\n# b"\n2500,0,1200,"c"\n10,7.25,3,\n',
    "names": CLEAN.replace("x,y,users", " X (m) ,Y,USERS "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "line break in a cell": CLEAN.replace("\nb,", '\n"b,\n1,2",'),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_variants_give_the_same_users(read, content):
    users = read(content)
    assert (users.xy.tolist(), users.weights.tolist()) == (XY, WEIGHTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("hello\n", "no table"),
        ("a,b\n1,2\n", "among 'a', 'b'"),
        ("x (pixels),y (pixels)\n1,2\n", "--x and --y"),
        ("1,2,3\n4,5,6\n", "3 columns and no header"),
        ("1,\n3,4\n5,6\n", "row 1, column '2': the cell is empty"),
        ("1,n/a\n3,4\n5,6\n", "among '1', 'n/a'"),
        (f"1 {'9' * 400}\n", "row 1|not a table"),
        ("x,y\n1,2\n# a, b\n3,\n", "row 4, column 'y'"),
        ("x,y\n1,2\n#N/A,\n", "row 3, column 'x': '#N/A'"),
        ("1,2\n#DIV/0!,\n", "row 2, column '1'"),
        ("#REF!,2\n3,4\n", "among '#REF!'"),
        ("x,y,x\n1,2,3\n", "could each be meant"),
        ("x,y,weight,users\n1,2,3,4\n", "could each be meant"),
        ("lon,lat\n2,35,48,85\n", "row 2 has more cells"),
        ("x,y\n" + "1,2\n" * 200 + "1,2,3\n", "row 202 has 3 cells"),
        ('x,y\n1,2\n"3,4\n5,6\n', "row 3 opens a quotation mark"),
        ('x,y,users\n1,2,"1,200"\n', "decimals or thousands"),
        ("x,y,users\n1,2,True\n", "not a number"),
        ("x,y\n1,2\nx,y\n3,4\n", "row 3"),
        ("n,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "row 4: it is a row of totals"),
        (b"PK\x03\x04\0\0\x08", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"users.csv.*({message})"):
        read(content)


@pytest.mark.parametrize("row", ["1;2;1.200\n", '1;2; "1.200"'])
@pytest.mark.parametrize("before", [0, 150])
def test_a_point_between_semicolons_may_group_thousands(read, before, row):
    text = "x;y;users\n" + "1;2;0\n" * before + row
    assert doubted("'users': the point in 1.200 may group", read, text).total == 1.2


def test_no_angle_has_thousands(read):
    assert len(read("lon;lat;note\n13.405;52.525;1.200\n13.411;52.502;x\n", weight="none")) == 2


@pytest.mark.parametrize("content", ["4 53\n5 63\n", "4,53\n5,63", "2 2\r\n4 53\r\n5 63\r\n"])
def test_plain_columns(read, content):
    assert read(content, "points.txt").xy.tolist() == [[4, 53], [5, 63]]


def test_a_comment_says_nothing_of_the_decimal_mark(read):
    assert read("x y\n1.250 2\n# scale 1,5\n500 4\n").xy.tolist() == [[1.25, 2], [500, 4]]


def test_columns_without_a_header_go_by_number(read):
    users = read("7 1 2 30\n8 3 4 50\n", x="2", y="3", weight="4")
    assert (users.xy.tolist(), users.total) == ([[1, 2], [3, 4]], 80)


def test_tsplib_numbers_stay_on_the_plane(read):
    text = "NAME: a\nDIMENSION : 2\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION \n"
    text += "001 37.44 -25.40\n002\t3.843e+01 -9.08\nDEMAND_SECTION\n2 7\n1 0\n"
    users = read(text + "DEPOT_SECTION\n 1\n -1\nEOF \n", "a.vrp")
    assert (users.xy.tolist(), users.frame) == ([[37.44, -25.4], [38.43, -9.08]], None)
    assert users.weights.tolist() == [0, 7]
    with pytest.raises(InputError, match="DIMENSION is '3'"):
        read(text.replace(": 2", ": 3"), "a.tsp")
    with pytest.raises(InputError, match="no NODE_COORD_SECTION with nodes"):
        read("NAME: a\nNODE_COORD_SECTION\nEOF\n", "a.tsp")


def test_limits_are_enforced_before_parsing(read, monkeypatch, tmp_path):
    monkeypatch.setattr(delimited.pd, "read_csv", pytest.fail)
    with pytest.raises(InputError, match="over 5,000,000 rows"):
        read(b"x,y\n" + b"1,2\n" * (table.MOST_POINTS + 200))
    with pytest.raises(InputError, match="over 100,000,000 cells"):
        read(b"x,y" + b",a" * 999 + b"\n1,2" * 100_000)
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(files.MOST_BYTES + 1)
    with pytest.raises(InputError, match="over 1,000 MB"):
        otmodel.read_users(tmp_path / "huge.csv")
    (tmp_path / "swells.gz").write_bytes(gzip.compress(b"1" * 3_000_000))
    with pytest.raises(InputError, match="over 2 MB"):
        files.read_bytes(tmp_path / "swells.gz", 2_000_000)


def test_merging_keeps_the_total_and_the_centre(read):
    rows = np.random.default_rng(0).uniform(0, 1000, (500, 3))
    text = "x,y,users\n" + "\n".join(",".join(map(str, row)) for row in rows)
    users = read(text, resolution=250)
    assert len(users) == 16
    assert users.total == pytest.approx(rows[:, 2].sum())
    assert users.weights @ users.xy == pytest.approx(rows[:, 2] @ rows[:, :2])


def test_a_box_may_span_the_date_line(read):
    text = "lon,lat,users\n179.99,0,1\n-179.99,0,2\n170,0,4\n179.99,5,8\n"
    assert read(text, bbox=(179, -1, -179, 1)).total == 3
