"""The ways in which tables write a position, and numbers that are not what they seem."""

import numpy as np
import pandas as pd
import pytest
import shapely

from otmodel import Fleet, InputError, InputWarning, Instance, LossTable, Users, read_users
from otmodel.io.readers.angles import parse_angle
from tests.doubts import doubted
from tests.io.berlin import CSV, DEGREES, FRAME, ROWS, assert_berlin, degrees_of, lines

HEX = [
    shapely.to_wkb(shapely.set_srid(p, 4326), True, include_srid=True)
    for p in shapely.points(DEGREES)
]

BERLIN = {
    "hxl": lines("name,lat,lon,users\n#loc+name,#geo+lat,#geo +lon,#population", "p,{1},{0},{2}"),
    "hxl in part": lines("lon,lat,users,note\n,,#population,#meta", "{},{},{},"),
    "hxl with a remark": lines(
        "id,lon,lat,users\ntags,#geo+lon,#geo+lat,#population", "p,{},{},{}"
    ),
    "ewkt": lines("geom\tusers", "SRID=4326;POINT({} {})\t{}"),
    "wkb": pd.DataFrame({"geom": HEX, "users": FRAME["users"]}).to_csv(index=False),
    "wkt": lines("WKT,name,users", '"POINT ({} {})",p,{}'),
    "lat, lon": lines('"Lat, Lon",users', '"{1}, {0}",{2}'),
    "lnglat": lines("lnglat;users", "({},{});{}"),
    "letters": lines("lon,lat,users", "{}E,N {}°,{}"),
    "hemispheres": lines("Longitude,LongitudeRef,lat,N/S,users", "{},E,{},n,{}"),
    "the corners of a box": lines("lon,lat,lat_min,lat_max,users", "{},{},52,53,{}"),
}


@pytest.mark.parametrize("text", BERLIN.values(), ids=BERLIN)
def test_forms_of_one_table(write, text):
    assert_berlin(read_users(write(text)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines("name,coordinates,users", 'p,"{1}, {0}",{2}'), "read as lat, lon"),
        (lines("position;users", "[{}, {}];{}"), "read as lon, lat"),
    ],
)
def test_the_order_of_a_pair_is_not_guessed(write, text, words):
    assert_berlin(doubted(words, read_users, write(text)))


def test_a_pair_that_fits_one_order_is_read(write):
    users = read_users(write('name,coordinates\np,"-37.81, 144.96"\n'))
    assert degrees_of(users)[0] == pytest.approx([144.96, -37.81])


@pytest.mark.parametrize("form", ['"{0.wkt}"', "{0.wkb_hex}"])
def test_a_cell_may_hold_a_large_polygon(write, form):
    cell = form.format(shapely.Point(5000, 0).buffer(100, quad_segs=5000))
    users = read_users(write(f"geometry,users\n{cell},7\n"))
    assert (*users.xy[0], users.total) == pytest.approx((5000, 0, 7), abs=1e-6)


def test_wkt_in_metres(write):
    users = read_users(write('wkt\nPOINT (0 5)\n"POLYGON ((0 0, 900 0, 900 90, 0 90, 0 0))"\n'))
    assert (users.xy.tolist(), users.frame) == ([[0, 5], [450, 45]], None)


@pytest.mark.parametrize(
    "text",
    [
        *("73°58'30\"W", "73° 58′ 30″ W", "W 73 58 30", "-73:58:30", "−73°58,5'", "73º58'30''w"),
        *("73-58-30W", "73d58'30\" West", "73.975W", "73°58’30”W"),
    ],
)
def test_angles(text):
    assert parse_angle(text, 0) == pytest.approx(-73.975, abs=1e-12)


@pytest.mark.parametrize("text", ["73°58'N", "-73°58'W", "73°61'", "73.5°30'", "73 O", "W", ""])
def test_what_is_no_longitude(text):
    assert np.isnan(parse_angle(text, 0))


@pytest.mark.parametrize(
    "text",
    [
        "LAT_DEG,LAT_MIN,LAT_SEC,LAT_HEMIS,LAT_DECIMAL,LONG_DEG,LONG_MIN,LONG_SEC,LONG_HEMIS,"
        "LONG_DECIMAL,users\n40,43,30,N,40.725,73,58,30,W,-73.975,1",
        "LatD, LatM, LatS, NS, LonD, LonM, LonS, EW\n40, 43, 30, N, 73, 58, 30, W",
        "lat,lat_deg,lat_min,NS,lon,lon_deg,lon_min,EW\n40.725,40,43,N,73.975,73,58,W",
        'lat\tlon\n"40°43\'30""N"\t"73°58\'30""W"',
        "lat_d,lat_m,lon_d,lon_m\n40,43.5,-73,58.5",
        "lat,lon\n40°43'30\"N,73°58'30\"W",
        "latlon\n40°43'30\"N 73°58'30\"W",
        "Latitude (°N),Longitude (°W)\n40.725,73.975",
    ],
)
def test_new_york_is_in_the_west(write, text):
    assert degrees_of(read_users(write(text)))[0] == pytest.approx([-73.975, 40.725], abs=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lat,lon,EW\n40,73,W\n40,73,", "row 3, column 'EW': it must be E or W"),
        ("lat,lon,EW\n40,73,W\n40,-73,E", "row 3, column 'EW'.*agree with the sign"),
        ("lat,lat_min,lon\n40,75,73", "row 2, column 'lat_min': 75 is not"),
        ("lat,lon\n73°58'W,40°43'N", "row 2, column 'lon'"),
        ('latlon,users\n"1.5, 2.5",1\nunknown,1\n"1.5, 2.5",1', "row 3"),
        ("wkt\nPOINT (1 2)\nPOINT (1 2\nPOINT (3 4)", "row 3.*missing or damaged"),
        ("wkt,users\nSRID=4326;POINT(1 2),1\nSRID=3857;POINT(1 2),1", "several CRSs"),
        ("0,1,2\n1.5,2,3", "--x 0 --y 1 --weight 2"),
    ],
)
def test_what_is_no_position_is_named(write, text, words):
    with pytest.raises(InputError, match=words):
        read_users(write(text))


@pytest.mark.parametrize(
    "dialect", [{"index": False}, {}, {"sep": ";", "decimal": ",", "lineterminator": ";\n"}]
)
def test_the_header_that_pandas_gives_an_array(write, dialect):
    xy = [[100.5, 200.5], [300.5, 400.5], [500.5, 100.5]]
    assert read_users(write(pd.DataFrame(xy).to_csv(**dialect))).xy.tolist() == xy


def test_that_header_could_be_a_point_among_whole_numbers(write):
    assert len(doubted("pandas' header", read_users, write("0,1\n100,200\n"))) == 2


@pytest.mark.parametrize(
    ("x", "y", "metres"),
    [
        ("x (km)", "y (km)", 1000),
        ("Easting_ft", "Northing_ft", 0.3048),
        ("X [mi]", "Y [mi]", 1609.344),
    ],
)
@pytest.mark.parametrize("by_name", [False, True])
def test_units_of_length(write, x, y, metres, by_name):
    keys = {"x": x, "y": y} if by_name else {}
    users = read_users(write(f"{x},{y}\n0.1,0.2\n1.5,0.9\n"), **keys)
    assert np.ptp(users.xy, axis=0) == pytest.approx([1.4 * metres, 0.7 * metres])


@pytest.mark.parametrize(
    ("unit", "crs", "origin", "metres"),
    [
        ("km", 32633, (500, 5800), 1000),
        ("ft", 2263, (98e4, 2e5), 0.3048),
        ("m", 2263, (3e5, 6e4), 1),
    ],
)
def test_a_unit_is_converted_to_that_of_the_crs(unit, crs, origin, metres):
    frame = pd.DataFrame(np.add([[0, 0], [1, 0]], origin), columns=[f"x ({unit})", f"y ({unit})"])
    assert np.ptp(read_users(frame, crs=crs).xy[:, 0]) == pytest.approx(metres, rel=1e-3)


@pytest.mark.parametrize("strays", ["0,0,0\n", "0,0,0\n" * 9, "-999,-999,0\n"])
def test_strays_do_not_hide_that_metres_look_like_degrees(write, strays):
    doubted("look like degrees", read_users, write(lines("x,y,users", "{},{},{}") + strays))


def test_zero_zero_is_a_placeholder_only_far_from_the_others(write):
    with pytest.raises(InputError, match=r"row 6: 0,0.*placeholder.*--skip-invalid"):
        read_users(write(CSV + "0,0,0\n"))
    with pytest.warns(InputWarning, match="skipped 1"):
        assert_berlin(read_users("users.csv", skip_invalid=True))
    with pytest.raises(InputError, match="placeholder"):
        read_users(write("x,y\n4e5,58e5\n4.01e5,58e5\n0,0\n"), crs="EPSG:32633")
    assert len(read_users(write("lon,lat\n0,0\n0.1,0\n0.1,0.1\n"))) == 3


def test_points_outside_the_area_of_their_crs(write):
    write("X,Y\n5788000,7500000\n5789000,7501000\n")
    doubted("outside the area of the CRS.*swapped", read_users, "users.csv", crs="EPSG:2178")
    assert read_users("users.csv", crs="EPSG:2178", x="Y", y="X").frame.longitude == pytest.approx(
        21, abs=0.1
    )
    doubted("the right --crs", read_users, write("x,y\n4e5,58e5\n"), crs="EPSG:27700")
    # All of Germany is mapped in this zone, which ends at 12° east.
    read_users(write("x,y\n9e5,57e5\n"), crs="EPSG:25832")


@pytest.mark.parametrize("xy", [FRAME[["lon", "lat"]], FRAME[["lat", "lon"]][:1], DEGREES])
def test_users_in_degrees_are_shown_the_way_in(xy):
    assert doubted(r"degrees.*read_users\(frame\)", Users, xy).scaled_to(5).origin.doubts
    Users(xy, in_metres=True)


@pytest.mark.parametrize(
    ("fleet", "reader"),
    [
        (Fleet.fixed(DEGREES), "read_fleet"),
        (Fleet.among(DEGREES[:, ::-1], 1), "read_fleet"),
        (Fleet.free(1, existing=Fleet.fixed(DEGREES[:1], altitude=30)), "read_fleet"),
        (Fleet.free(1, no_fly=shapely.box(13.3, 52.5, 13.4, 52.6)), "read_areas"),
    ],
)
def test_a_fleet_in_degrees_is_shown_the_way_in(fleet, reader):
    users = read_users(FRAME)
    doubted(f"degrees.*{reader}", Instance, users, fleet)
    Instance(users, Fleet.fixed(users.xy))


def test_a_masked_number_never_counts():
    weights = np.ma.masked_equal([3, 4, 5, 65535], 65535)
    with pytest.raises(InputError, match="point 3: its weight"):
        Users(np.eye(4, 2), weights)
    with pytest.raises(InputError, match="site 1: coordinates"):
        Fleet.fixed(np.ma.masked_less([[0, 0], [5, -9999]], 0))
    assert LossTable(weights[None]).losses.tolist() == [[3, 4, 5, np.inf]]
    with pytest.raises(InputError, match="row 3, column '2': the cell is empty"):
        read_users(np.ma.masked_equal(ROWS, 6), x="0", y="1", weight="2")


@pytest.mark.parametrize(
    ("encoding", "header", "weight"),
    [("gbk", "名称,经度,纬度,人数", "人数"), ("cp1251", "имя,долгота,широта,люди", "люди")],
)
def test_an_encoding_is_asked_for_and_used(write, encoding, header, weight):
    write(lines(header, weight + ",{},{},{}").encode(encoding))
    with pytest.raises(InputError, match="--encoding"):
        read_users("users.csv")
    assert_berlin(read_users("users.csv", encoding=encoding, weight=weight))
    with pytest.raises(InputError, match="neither in Unicode nor in ascii"):
        read_users("users.csv", encoding="ascii")
    with pytest.raises(InputError, match="'hex' is unknown"):
        read_users("users.csv", encoding="hex")


@pytest.mark.parametrize(
    ("column", "advice"),
    [("height_m", "on the ground"), ("tx_power", "--max-power")],
)
def test_a_column_that_could_matter_is_named(column, advice):
    with pytest.warns(InputWarning, match=f"is not used.*{advice}"):
        read_users(FRAME.assign(**{column: 2.5}))
    read_users(FRAME.assign(**{column: 0}))


@pytest.mark.parametrize("column", ["Rate (Mbps)", "rate", "demand", "bandwidth"])
def test_a_column_of_needs_is_not_passed_over(column):
    frame = FRAME.assign(**{column: 2.5})
    doubted("needs.*--demand", read_users, frame)
    assert read_users(frame, demand=column).loads.sum() == 2.5 * FRAME["users"].sum()
