"""Sentinel-1 products with made-up annotation, laid out as the real ones are."""

import sys
import zipfile
from pathlib import Path

import numpy as np
import tifffile

from benchmarks import radar

NAME = "S1A_IW_{kind}_1SDV_202401{day:02}T052623_202401{day:02}T052648_{orbit:06}_0647A1_ABCD.SAFE"
IMAGE = (
    "s1a-{swath}-{kind}-{channel}-202401{day:02}t052623-202401{day:02}t052648-{orbit:06}-0647a1-00{number}"
)
_METRES_A_DEGREE = 111_200


def degrees(columns, rows, centre=(11.35, 43.75), shape=(0, 0)):
    """Locate pixels of 10 m on a descending pass."""
    across, along = 10.0 * (np.asarray(columns) - shape[1] / 2), 10.0 * (np.asarray(rows) - shape[0] / 2)
    east, north = -0.978 * across - 0.208 * along, 0.208 * across - 0.978 * along
    latitude = centre[1] + north / _METRES_A_DEGREE
    return (centre[0] + east / _METRES_A_DEGREE / np.cos(np.radians(latitude)) + 180) % 360 - 180, latitude


def gain(columns, rows, shape):
    """Return the calibration's A for σ⁰. That for β⁰ is 0.7 of it, and that for γ⁰ 0.9."""
    return 660 - 100 * columns / shape[1] + 20 * rows / shape[0]


def range_noise(columns, rows, shape):
    return 2400 - 1200 * columns / shape[1] + 100 * rows / shape[0]


def azimuth_noise(columns, rows, shape):
    """Return the azimuth noise, which steps between two subswaths."""
    return np.where(columns < shape[1] // 2, 1 + 0.2 * rows / shape[0], 1.3 - 0.2 * rows / shape[0])


def annotate(folder, shape, channel="vv", *, kind="grd", day=5, old=False, centre=(11.35, 43.75)):
    """Write a product without its image, and return the image's path. `old` is the layout before 2018."""
    fields = {"day": day, "orbit": 51972 + (day - 5) // 12 * 175}
    product = Path(folder, NAME.format(kind="GRDH" if kind == "grd" else "SLC_", **fields))
    swath, number = "iw" if kind == "grd" else "iw1", 1 + (channel == "vh")
    stem = IMAGE.format(swath=swath, kind=kind, channel=channel, number=number, **fields)
    lines, pixels = (
        np.linspace(0, side - 1, count).round() for side, count in zip(shape, (10, 21), strict=True)
    )

    def vectors(tag, **tables):
        each = (
            _element(tag, line=int(line), pixel=pixels, **{k: f(pixels, line) for k, f in tables.items()})
            for line in lines
        )
        return f"<{tag}List>{''.join(each)}</{tag}List>"

    shares = {"sigmaNought": 1, "betaNought": 0.7, "gamma": 0.9}
    gains = {tag: lambda x, y, share=share: share * gain(x, y, shape) for tag, share in shares.items()}
    name = "noise" if old else "noiseRange"
    noise = vectors(f"{name}Vector", **{f"{name}Lut": lambda x, y: range_noise(x, y, shape)})
    blocks = (
        _element(
            "noiseAzimuthVector", firstAzimuthLine=0, firstRangeSample=left, lastAzimuthLine=shape[0] - 1,
            lastRangeSample=right - 1, line=lines, noiseAzimuthLut=azimuth_noise(left, lines, shape),
        )
        for left, right in ((0, shape[1] // 2), (shape[1] // 2, shape[1]))
    )  # fmt: skip
    points = (
        _element("geolocationGridPoint", line=int(y), pixel=int(x), longitude=lon, latitude=lat, height=0)
        for y in lines
        for x, lon, lat in zip(pixels, *degrees(pixels, y, centre, shape), strict=True)
    )
    size = _element("imageInformation", numberOfSamples=shape[1], numberOfLines=shape[0])
    noise += "" if old else f"<noiseAzimuthVectorList>{''.join(blocks)}</noiseAzimuthVectorList>"
    files = {
        "manifest.safe": "<XFDU/>",
        f"annotation/{stem}.xml": f"<product>{size}{''.join(points)}</product>",
        f"annotation/calibration/calibration-{stem}.xml": f"<c>{vectors('calibrationVector', **gains)}</c>",
        f"annotation/calibration/noise-{stem}.xml": f"<noise>{noise}</noise>",
    }
    for name, text in files.items():
        (product / name).parent.mkdir(parents=True, exist_ok=True)
        (product / name).write_text(text)
    (product / "measurement").mkdir(exist_ok=True)
    return product / "measurement" / f"{stem}.tiff"


def zipped(product: Path, compression=zipfile.ZIP_DEFLATED) -> Path:
    with zipfile.ZipFile(path := product.with_suffix(".zip"), "w", compression, compresslevel=1) as archive:
        for file in sorted(product.rglob("*.*")):
            archive.write(file, file.relative_to(product.parent))
    return path


def _element(tag, **children):
    texts = {name: " ".join(f"{each:.12g}" for each in np.ravel(value)) for name, value in children.items()}
    return f"<{tag}>{''.join(f'<{name}>{text}</{name}>' for name, text in texts.items())}</{tag}>"


def main(folder):
    """Write a small GRD of fields and a lake, as a zip."""
    shape, rng = (512, 512), np.random.default_rng(0)
    rows, columns = np.indices(shape)
    ground = np.where(np.hypot(rows - 256, columns - 256) < 90, 0.002, radar.parcels(512, 30))
    noise = range_noise(columns, rows, shape) * azimuth_noise(columns, rows, shape)
    image = annotate(folder, shape)
    counts = np.sqrt(radar.grd(ground * gain(columns, rows, shape) ** 2 + noise, rng))
    tifffile.imwrite(image, counts.round().astype(np.uint16))
    zipped(image.parents[1])


if __name__ == "__main__":
    main(sys.argv[1])
