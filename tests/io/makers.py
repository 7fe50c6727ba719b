"""Files in the formats of phones, microscopes and telescopes, made by their own libraries or by the book."""

import io
import struct

import imagecodecs
import mrcfile
import numpy as np
import pillow_heif
import tifffile
from astropy.io import fits
from PIL import Image

from tests.io.helpers import noise, photo


def pillow(values, format, **options):
    picture = values if isinstance(values, Image.Image) else Image.fromarray(values)
    picture.save(data := io.BytesIO(), format, **options)
    return data.getvalue()


def exif(orientation=6):
    tags = Image.Exif()
    tags.update({274: orientation, 271: "Maker"})
    return tags.tobytes()


def heic(values, mode="RGB", **options):
    pillow_heif.encode(mode, values.shape[1::-1], values.tobytes(), data := io.BytesIO(), **options)
    return data.getvalue()


def fits_bytes(*units, **options):
    fits.HDUList(list(units)).writeto(data := io.BytesIO(), **options)
    return data.getvalue()


def lsm(values, *, compressed=False):
    """(positions, times, slices, channels, rows, columns), in voxels of 0.2 by 0.2 by 1.5 µm, 4 s apart.

    Each plane's thumbnail follows it. As Zeiss has it, a compressed strip is listed with its unpacked size.
    """
    positions, times, slices, channels, rows, columns = values.shape
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    fields = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": 6, "TimeIntervall": 4}
    fields |= dict(zip(("DimensionTime", "DimensionZ", "DimensionChannels"), values.shape[1:], strict=False))
    fields |= {"DimensionY": rows, "DimensionX": columns, "DimensionP": positions}
    for key, value in (fields | {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1.5e-6}).items():
        info[key] = value
    tags = [(34412, 1, info.nbytes, info.tobytes(), True)]
    options = {"planarconfig": "separate" if channels > 1 else None, "metadata": None}
    options |= {"photometric": "rgb" if channels == 3 else "minisblack", "rowsperstrip": rows}
    with tifffile.TiffWriter(data := io.BytesIO()) as writer:
        for plane in values.reshape(positions * times * slices, channels, rows, columns):
            writer.write(
                plane.squeeze(), extratags=tags, compression="lzw" if compressed else None, **options
            )
            writer.write(
                noise((3, 4, 4)), photometric="rgb", planarconfig="separate", subfiletype=1, metadata=None
            )
            tags = []
    file = bytearray(data.getvalue())
    # Two bit depths would fit in their tag, and Zeiss points to them all the same.
    depths = struct.pack("<HHI2H", 258, 3, 2, *[8 * values.itemsize] * 2)
    file = file.replace(depths, depths[:8] + struct.pack("<I", len(file))) + depths[8:]
    if compressed:
        with tifffile.TiffFile(io.BytesIO(file), is_lsm=False) as tiff:
            for tag in (page.tags[279] for page in tiff.pages[::2]):
                sizes = np.full(channels, values[0, 0, 0, 0].nbytes, "<u2" if tag.dtype == 3 else "<u4")
                file[tag.valueoffset : tag.valueoffset + sizes.nbytes] = sizes.tobytes()
    return bytes(file)


def stk(values, step=2):
    """One directory, and six numbers for each plane where its tag says that there are two."""
    count, rows, columns = values.shape
    planes = b"".join(struct.pack("<6I", step, 1, 2459000, 500 * n, 2459000, 0) for n in range(count))
    start = 8 + values.nbytes
    more = start + len(planes)
    # Calibrated, by 1/4 each way, in the unit that follows.
    settings = (
        struct.pack("<8I", 3, 1, 4, more + 32, 5, more + 32, 6, more + 40)
        + struct.pack("<3I", 1, 4, 3)
        + b"um\0\0"
    )
    tags = [(256, 4, 1, columns), (257, 4, 1, rows), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
    tags += [(273, 4, 1, 8), (278, 4, 1, rows), (279, 4, 1, values[0].nbytes)]
    tags += [(33628, 4, 4, more), (33629, 5, count, start)]
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    head = b"II*\0" + struct.pack("<I", more + len(settings))
    return head + values.astype("<u2").tobytes() + planes + settings + directory


def one_of_each(folder):
    """Small files by their names, for the runs of damaged ones."""
    colour, volume = photo(18, 20), noise((3, 8, 9), "uint16")
    with mrcfile.new(folder / "volume.mrc", volume) as file:
        file.voxel_size = 2
    table = fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1, 2])])
    files = {f"{name}.{name}": pillow(colour, name) for name in ("gif", "tga", "sgi", "pcx", "qoi")}
    files |= {
        "grey.pfm": pillow(noise((9, 9), "float32"), "ppm"),
        "photo.avif": pillow(colour, "avif", exif=exif(), speed=10),
        "phone.heic": heic(colour, exif=exif()),
        "exact.jxl": imagecodecs.jpegxl_encode(colour, lossless=True, usecontainer=True),
        "lossy.jxl": imagecodecs.jpegxl_encode(colour, distance=1, lossless=False),
        "scan.jp2": pillow(colour, "jpeg2000"),
        "cube.fits": fits_bytes(fits.PrimaryHDU(volume), table, checksum=True),
        "tiled.fits": fits_bytes(fits.PrimaryHDU(), fits.CompImageHDU(noise((40, 36), "int16"))),
        "volume.mrc": (folder / "volume.mrc").read_bytes(),
        "stack.lsm": lsm(noise((1, 1, 2, 2, 8, 9))),
        "stacked.stk": stk(volume),
    }
    (folder / "volume.mrc").unlink()
    return files
