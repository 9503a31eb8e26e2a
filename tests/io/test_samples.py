"""Files of each released format must open for ever. Add samples; never rewrite them."""

import random
import shutil
from pathlib import Path

import pytest

import otmodel
from otmodel.cli import main
from otmodel.io.spec import NEWEST_FORMAT

SAMPLES = Path(__file__).with_name("samples")

SEEDS = {
    "a.csv": b'Title\nname;lon;lat;users\n"a;b";2,35;48,85;1.200\nc;2,36;48,86;7\n',
    "a.txt": b"3 2\n4 53\n5.5 63\n10 59\n",
    "a.vrp": b"DIMENSION: 2\nNODE_COORD_SECTION\n1 3 6\n2 1 8\nDEMAND_SECTION\n1 0\n2 3\nEOF\n",
    "a.asc": b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 5\ncellsize 9\n1 9.5\n0 3\n",
    "a.geojson": b'{"type": "Feature", "properties": {"users": 3}, "geometry": {"type": "Polygon", '
    b'"coordinates": [[[2, 48], [2.1, 48], [2, 48.1], [2, 48]]]}}',
}
SCRAPS = [bytes([code]) for code in b'\0\xff\n\r\t ",;.-#=[]{}0'] + [
    *(b"nan", b"inf", b"1e308", b"1e-320", b"-1", b"9" * 25, b"9" * 400, b"null", b"true", b'""')
]


def mutations(data, count):
    rng = random.Random(0)
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(changed) + 1), rng.randrange(len(data))
            scrap = rng.choice([b"", rng.choice(SCRAPS), data[other : other + rng.randint(1, 20)]])
            changed[at : at + rng.choice([0, 1, 1, 2, 8])] = scrap
        yield bytes(changed)


@pytest.mark.parametrize("version", range(1, NEWEST_FORMAT + 1))
def test_each_format_opens(version, tmp_path):
    instance, result = (SAMPLES / f"format{version}" / n for n in ("instance.toml", "result.json"))
    assert otmodel.read_instance(instance).users.total == pytest.approx(200)
    assert main(["check", str(instance), str(result)]) == 0
    assert main(["plot", str(result), "--out", str(tmp_path / "rows.csv")]) == 0


@pytest.mark.filterwarnings("ignore::otmodel.InputWarning")
@pytest.mark.parametrize("name", [*SEEDS, "instance.toml", "result.json"])
def test_fuzzed_files_give_only_clean_errors(tmp_path, name):
    shutil.copytree(SAMPLES / "format1", tmp_path, dirs_exist_ok=True)
    path, instance = tmp_path / name, otmodel.read_instance(tmp_path / "instance.toml")
    read = {
        "instance.toml": otmodel.read_instance,
        "result.json": lambda path: otmodel.read_solution(path, instance),
    }.get(name, otmodel.read_users)
    messages = []
    for data in mutations(SEEDS.get(name) or path.read_bytes(), 100):
        path.write_bytes(data)
        try:
            read(path)
        except otmodel.InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < 100
    assert all(name in message and "\n" not in message for message in messages)
