"""Which planes of an OME-TIFF, or of a set of them, are filtered together."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile

import wavedenoise
from tests.batch.conftest import in_scratch_folder  # noqa: F401
from tests.batch.helpers import listing, load, noisy, report, save
from tests.memory import tracing_memory
from wavedenoise.engine.axes import places_of, stacks_of
from wavedenoise.io.reading import open_image

PLANES = np.stack([noisy(32, 32, seed, np.float32) for seed in range(24)]).reshape(2, 2, 3, 2, 32, 32)
"""By position, time, depth and channel."""
PLACES = list(np.ndindex(PLANES.shape[:4]))
START = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'


def ome_xml(files, own):
    """`files` has the places of each file's pages, by its name."""
    text = START.format(own)
    for position in range(2):
        text += (
            f'<Image ID="Image:{position}"><Pixels DimensionOrder="XYCZT" Type="float"'
            ' SizeX="32" SizeY="32" SizeT="2" SizeZ="3" SizeC="2">'
        )
        for name, places in files.items():
            text += "".join(
                f'<TiffData IFD="{page}" FirstT="{t}" FirstZ="{z}" FirstC="{c}" PlaneCount="1">'
                f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID></TiffData>'
                for page, (p, t, z, c) in enumerate(places)
                if p == position
            )
        text += "</Pixels></Image>"
    return text + "</OME>"


def write_set(split, master=None, seed=0):
    """Shuffle the planes over a file for each index of the axes in `split`. The names tell nothing."""
    rng, groups = np.random.default_rng(seed), {}
    for place in map(PLACES.__getitem__, rng.permutation(len(PLACES))):
        groups.setdefault(tuple(place["ptzc".index(axis)] for axis in split), []).append(place)
    files = {f"f{number}": places for number, places in enumerate(groups.values())}
    for name, places in files.items():
        text = ome_xml(files, name)
        if master not in (None, f"{name}.ome.tif"):
            text = START.format(name) + f'<BinaryOnly MetadataFile="{master}" UUID="urn:uuid:f0"/></OME>'
        save(
            f"in/{name}.ome.tif", np.stack([PLANES[each] for each in places]), description=text, metadata=None
        )
    if master and not master.endswith("tif"):
        Path("in", master).write_text('<?xml version="1.0"?>\n' + ome_xml(files, "all") + "\n")
    return files


def expected(flag):
    return [wavedenoise.denoise(each, "ld-ssbs", sigma=10, channel_axis=2, **{flag: True}) for each in PLANES]


def volumes(path, axis="depth"):
    with open_image(Path(path)) as image:
        return [[stack[at] for at in sorted(stack)] for stack in stacks_of(places_of(image.layers, [axis]))]


@pytest.mark.parametrize(
    ("split", "master", "flag"),
    [
        ("", None, "volume"),
        ("p", None, "volume"),
        ("pt", None, "temporal"),
        ("z", "f0.ome.tif", "volume"),
        ("pc", "a.companion.ome", "joint_bands"),
        ("ptzc", None, "volume"),
    ],
)
def test_planes_are_joined_as_the_xml_places_them(split, master, flag, caplog):
    files, option = write_set(split, master), f"--{flag.replace('_', '-')}"
    records = report("in", "-o", "out", "--sigma", 10, option)
    assert not any(record["warnings"] for record in records.values())
    with tifffile.TiffFile("out/f0.ome.tif") as written:
        assert [series.axes for series in written.series] == ["TZCYX"] * 2
        np.testing.assert_allclose([each.asarray() for each in written.series], expected(flag), atol=0.05)
    assert len(listing("out")) == len(files)


def test_files_of_different_positions_are_no_series():
    write_set("p")
    records = report("in", "-o", "out", "--sigma", 10, "--temporal", "--volume", "--joint-bands")
    assert [record["series"] for record in records.values()] in ([None] * 2, [[]] * 2)


@pytest.mark.parametrize("ome", [True, False])
def test_the_stacks_that_tifffile_writes_into_one_file_stay_apart(ome):
    with tifffile.TiffWriter("a.tif", ome=ome) as file:
        file.write(PLANES[0, 0], metadata={"axes": "ZCYX"}, photometric="minisblack")
        file.write(
            PLANES[1, 0, :, :, :20].swapaxes(0, 1), metadata={"axes": "CZYX"}, photometric="minisblack"
        )
        file.write(np.zeros((2, 8, 8, 3), "u1"), metadata={"axes": "ZYXS"}, photometric="rgb")
    assert volumes("a.tif") == [[0, 2, 4], [1, 3, 5], [6, 7, 8], [9, 10, 11], [12, 13]]


def test_positions_on_an_axis_of_their_own_stay_apart():
    save("a.tif", PLANES[0, 0, :, 0], metadata={"axes": "PYX"})
    assert volumes("a.tif") == []
    save("b.tif", PLANES[0, 0], metadata={"axes": "ZEYX"}, ome=True)
    assert volumes("b.tif") == [[0, 2, 4], [1, 3, 5]]


def edited(pattern, replacement):
    save("a.tif", PLANES[0, 0], metadata={"axes": "ZCYX"}, ome=True)
    tifffile.tiffcomment("a.tif", re.sub(pattern, replacement, tifffile.tiffcomment("a.tif").encode()))
    return "a.tif"


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (rb"<TiffData[^>]*>", b""),
        (rb"<TiffData[^>]*>", b"<TiffData/>"),
        (rb"<TiffData[^>]*>", b'<TiffData><UUID FileName="renamed.tif">urn:uuid:1</UUID></TiffData>'),
        (rb'SizeX="32"', b'SizeX="512"'),
        (rb'SizeZ="3"', b'SizeZ="50"'),
        (rb'Name="Image0"', b'Name="\xb5m"'),
    ],
)
def test_careless_xml_still_gives_the_axes(pattern, replacement, capfd):
    assert volumes(edited(pattern, replacement)) == [[0, 2, 4], [1, 3, 5]]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (rb'SizeZ="3"', b'SizeZ="999999999"'),
        (rb'PlaneCount="6"', b'PlaneCount="999999999"'),
        (rb'SizeZ="3"', b'SizeZ="many"'),
        (rb"</Pixels>", b""),
        (rb"<Image.*</Image>", b'<BinaryOnly MetadataFile="missing.ome"/>'),
        (rb"<Image.*</Image>", b'<BinaryOnly MetadataFile="../a.tif"/>'),
    ],
)
def test_pages_that_the_xml_cannot_place_are_not_joined(pattern, replacement):
    path = edited(pattern, replacement)
    with tracing_memory() as peak:
        assert volumes(path) == []
        assert peak() < 8 << 20


@pytest.mark.parametrize(
    ("name", "count"), [("cell_Pos{0}_{1:04}.tif", 3), ("cell_xy{0}z{1}.tif", 3), ("pos{0}{1}.tif", None)]
)
def test_names_can_tell_stage_positions(name, count):
    for position, depth in product(range(2), range(3)):
        save("in/" + name.format(position, depth), PLANES[position, 0, depth, 0])
    records = report("in", "-o", "out", "--sigma", 10, "--volume", "--temporal")
    methods = [record["method"] for record in records.values()]
    assert [method.get("slices", method.get("dates")) for method in methods] == [count] * 6
    assert load("out/" + name.format(0, 0)).shape == (32, 32)
