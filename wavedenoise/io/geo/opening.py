"""Chooses the reader for a file that none of our own codecs knows."""

from pathlib import Path

from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes.extras import GEO_MODULES, missing_extra, require_extra
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.companions import is_envi, vrt_sources
from wavedenoise.io.formats.jp2.codestream import check_codestream, read_header
from wavedenoise.io.model.image import Contents, Image
from wavedenoise.io.registry import SIGNATURE_BYTES, geo_format


def read(file: ByteFile, path: Path, *, is_local: bool) -> Image | None:
    """Open a geospatial file, or return None if it is none. Unless `is_local`, no file is at `path`."""
    known = geo_format(path, file.read(0, min(file.size, SIGNATURE_BYTES)))
    name = known.name if known else "envi" if is_local and is_envi(path) else "gdal"
    if name == "gdal" and (not is_local or missing_extra("geo", "rasterio")):
        return None
    require_extra("geo", name.upper(), *GEO_MODULES)
    if name in ("vrt", "dimap") and not is_local:
        raise InputError(f"a {name.upper()} refers to other files, so it has to be a local file")
    from wavedenoise.io.geo import datasets

    with decoding(name.upper()):
        try:
            contents = _read(name, file, path, is_local)
        except datasets.UnknownToGdalError:
            return None
    return Image.of(
        contents, file, path, "netcdf" if name == "hdf5" and contents.metadata.sar is None else name
    )


def _read(name: str, file: ByteFile, path: Path, is_local: bool) -> Contents:
    from wavedenoise.io.geo import datasets, dimap, envi

    if name in ("envi", "dimap"):
        return (envi.read if name == "envi" else dimap.read)(file, path)
    if name == "vrt":
        vrt_sources(path)
    if name == "jpeg2000":
        check_codestream(file, read_header(file))
    if name == "hdf5":
        from wavedenoise.io.geo import hdf5

        if contents := hdf5.read(file):
            return contents
        if path.suffix.lower() not in (".nc", ".nc4"):
            raise PassedOverError("an HDF5 file that is no NISAR or OPERA product: export its images to TIFF")
        hdf5.check_all_written(file)
    path = path if is_local else file.named_copy(f"copy{path.suffix}")
    if name in ("netcdf", "hdf5"):
        from wavedenoise.io.geo import netcdf

        return netcdf.read(file, path)
    return datasets.read(file, path, name)
