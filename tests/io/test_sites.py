"""Sites, candidates and existing stations: their columns, and what is not used."""

import json

import pytest
import shapely

from otmodel import Fleet, InputError, Instance, Users, read_fleet, read_users
from tests.doubts import doubted
from tests.io.berlin import FRAME

OWN_HEIGHT = {"altitude": "altitude"}
BERLIN, PLAIN = read_users(FRAME), Users([[0, 0], [3000, 0]])


@pytest.mark.parametrize(
    ("column", "wanted"),
    [
        *[(name, "altitude") for name in ("antenna_height", "Z", "altitdue", "ELEVATION")],
        *[(name, "max_users") for name in ("capacity", "maxusers", "max_load")],
        *[(name, "max_power") for name in ("tx_power_dbm", "EIRP")],
        ("bw", "bandwidth"),
        ("rate_mbps", "--rate"),
    ],
)
def test_a_column_under_another_name_is_named(write, column, wanted):
    path = write(f"lon,lat,{column}\n13.4,52.52,80\n")
    assert doubted(f"'{column}' looks like.*{wanted}", read_fleet, path, BERLIN).sites[0, 2] == 200


def test_nothing_is_said_of_what_is_settled(write):
    write("lon,lat,altitude,elevation,capacity,site_id\n13.4,52.52,80,35,10,7\n")
    assert read_fleet("users.csv", BERLIN, max_users=9, columns=OWN_HEIGHT).sites[0, 2] == 80


def test_units_in_the_names_of_columns(write):
    write("x_km,y_km,altitude (ft),Bandwidth (MHz),max_power_kW\n1,2,100,20,0.5\n")
    fleet = read_fleet("users.csv", PLAIN)
    assert fleet.sites[0] == pytest.approx([1000, 2000, 30.48])
    assert (fleet.bandwidth[0], fleet.max_power[0]) == (20e6, 500)
    assert read_fleet(write("x,y,bandwidth_kHz\n1,2,200\n"), PLAIN).bandwidth[0] == 2e5


def test_megahertz_that_were_read_as_hertz(write):
    fleet = read_fleet(write("lon,lat,bandwidth\n13.40,52.52,20\n13.42,52.50,20\n"), BERLIN)
    with pytest.raises(InputError, match="a UAV of 20 Hz"):
        Instance(BERLIN, fleet)
    with pytest.raises(InputError, match="its UAV of 50,000 Hz"):
        Instance(Users([[0, 0]], [3]), Fleet.free(2, bandwidth=5e4))


def test_the_height_of_a_point(write):
    write(json.dumps({"type": "Point", "coordinates": [13.4, 52.52, 80]}), "a.geojson")
    doubted("the z of its points.*--altitude", read_fleet, "a.geojson", BERLIN)
    assert read_fleet("a.geojson", BERLIN, columns={"altitude": "z"}).sites[0, 2] == 80
    assert read_fleet("a.geojson", BERLIN, altitude=80).sites[0, 2] == 80


@pytest.mark.parametrize("choose", [None, 1])
def test_a_polygon_is_one_position(write, choose):
    write(shapely.to_geojson(shapely.box(13.39, 52.51, 13.41, 52.52)), "a.geojson")
    doubted("feature 1.*centroid.*--fly-within", read_fleet, "a.geojson", BERLIN, choose=choose)


def test_sites_in_degrees_beside_users_in_metres(write):
    fleet = read_fleet(write("x,y\n13.40,52.52\n13.42,52.50\n"), PLAIN)
    doubted("look like degrees", Instance, PLAIN, fleet)


def test_a_site_at_zero_zero(write):
    with pytest.raises(InputError, match=r"row 4: 0,0.*placeholder"):
        read_fleet(write("lon,lat\n13.40,52.52\n13.42,52.50\n0,0\n"), BERLIN)
