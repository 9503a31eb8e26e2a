from pathlib import Path

import pytest

import otmodel
from otmodel.cli.inputs import load
from otmodel.cli.options import InstanceFlags, SolveFlags
from otmodel.io.spec import INSTANCE_FLAGS
from otmodel.methods.method_spec import method_specs
from otmodel.problem import units
from otmodel.problem.options import OPTION_FLAGS
from tests.commands import BASE

NAME = "city-n50-k2-e2-s1"


@pytest.mark.parametrize(
    ("key", "text", "plain"),
    [
        ("frequency", "1.8GHz", "1.8e9"),
        ("frequency", " 1.8 ghz", "1.8e9"),
        ("bandwidth", "20MHz,1e4kHz", "20e6,10e6"),
        ("rate", "500kbit/s", "5e5"),
        ("rate", "2Mbps", "2e6"),
        ("altitude", "400ft:1.1km", "121.92:1100"),
        ("altitude", "0:1km", "0:1000"),
        ("altitude", "100:300m", "100:300"),
        ("max_power", "inf,30DBM", "inf,1"),
        ("opening_cost", "5µW", "5e-6"),
        ("max_loss", "110dB", "110"),
        ("antenna_gain", "-3dBi", "-3"),
        ("channel", "9.6,0.16,1dB,20dB", "9.6,0.16,1,20"),
        ("serve", "95%", "0.95"),
    ],
)
def test_a_unit_gives_exactly_the_plain_number(key, text, plain):
    assert InstanceFlags({key: text}).spec() == InstanceFlags({key: plain}).spec()


def test_every_flag_in_a_unit_is_a_quantity():
    flags = INSTANCE_FLAGS | OPTION_FLAGS
    measured = {"HZ", "BIT/S", "METRES", "W", "DB", "S", "SHARE"}
    assert [k for k, f in flags.items() if f.metavar in measured and not f.quantity] == ["noise"]


def test_options_and_memory():
    wanted = {"time_limit": 120, "gap": 0.005}
    assert SolveFlags(time_limit="2min", gap="0.5%").keywords() == wanted
    (spec,) = method_specs(["exact+time_limit=2min+gap=0.5%"])
    assert spec.options == wanted | {"method": "exact"}
    assert [*map(units.GIGABYTES, ["4", "500MB", "1GiB"])] == [4, 0.5, 2**30 / 1e9]


def test_the_unit_of_the_noise_follows_the_load_cost():
    def noise(**flags):
        return load(NAME, InstanceFlags(flags))[0].radio.noise

    assert noise(noise="-80dBm") == pytest.approx(1e-11, 1e-12, 0)
    assert noise(noise="-130dBm/Hz", load_cost="shannon-density") == pytest.approx(1e-16, 1e-12, 0)
    with pytest.raises(otmodel.InputError, match="--noise takes W/Hz"):
        noise(noise="-80dBm", load_cost="shannon-density")


def test_costs_take_watts():
    instance, _ = load(NAME, InstanceFlags(congestion="1mW,2uW", penalty="3mW"))
    assert instance.fleet.congestion[0, :2].tolist() == [1e-3, 2e-6]
    assert instance.users.penalty[0] == 3e-3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve --frequency 900mHz", ["--frequency takes hertz", "write MHz"]),
        ("solve --bandwidth 20mhz", ["write MHz"]),
        ("solve --frequency 2km", ["1.8GHz", "'2km'"]),
        ("solve --frequency 1,8GHz", ["takes hertz"]),
        ("solve --frequency GHz", ["takes hertz"]),
        ("solve --rate 2MB/s", ["takes bit/s", "write Mb/s"]),
        ("solve --rate 2Mb", ["takes bit/s"]),
        ("solve --max-range 5M", ["takes metres"]),
        ("solve --margin 3dBm", ["takes decibels"]),
        ("solve --time-limit 5m", ["5min"]),
        ("solve --penalty 5MW", ["--penalty takes watts", "write mW"]),
        ("solve --altitude 1:2km", ["1 has no unit", "its own"]),
        ("solve --bandwidth 10,20MHz", ["10 has no unit"]),
        ("sweep --uavs 1:2 --power-budget 1dB", ["--power-budget takes watts"]),
        ("bench --methods exact --out runs --memory-limit 500Mb", ["write MB"]),
    ],
)
def test_a_wrong_or_ambiguous_unit(shell, line, words):
    assert shell(f"{line} {NAME}").refused(*words)


def test_a_plain_power_in_a_list_stays_in_watts():
    with pytest.warns(otmodel.InputWarning, match="2 has no unit.*read as watts"):
        assert InstanceFlags(max_power="2,500mW").spec().fleet.max_power == [2, 0.5]


def test_an_instance_file_takes_units(shell):
    Path("users.csv").write_text(BASE)
    text = (
        'format = 3\nmax_range = "1.5km"\n[users]\nfile = "users.csv"\n[fleet]\ncount = 2\n'
        'altitude = [100, "1km"]\nbandwidth = ["20MHz", 1e7]\n[radio]\nfrequency = "1.8GHz"\n'
    )
    Path("a.toml").write_text(text)
    instance = otmodel.read_instance("a.toml")
    assert (instance.max_range, instance.radio.frequency) == (1500, 1.8e9)
    assert (instance.fleet.altitude, [*instance.fleet.bandwidth]) == ((100, 1000), [2e7, 1e7])
    Path("a.toml").write_text(text.replace("GHz", "GW"))
    assert shell("solve a.toml").refused("a.toml: radio.frequency: it takes hertz")
