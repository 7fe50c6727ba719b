"""Finds the images that a command's arguments name: in folders, in zips and on servers."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path, PurePath

from wavedenoise.batch.pipes import PIPE
from wavedenoise.engine.record import FileRecord
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.files.location import Input, identity, real_path
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.archives import member_heads, open_member, zip_members
from wavedenoise.io.bytes.extras import GEO_MODULES, missing_extra
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.bytes.url import Location, Url, as_path
from wavedenoise.io.companions import POLSARPRO_CONFIG, envi_data, is_envi, keeps_its_layout
from wavedenoise.io.formats.jp2.codestream import is_for_gdal
from wavedenoise.io.registry import (
    GEO_FORMATS,
    SIGNATURE_BYTES,
    Format,
    format_of_file,
    format_of_suffix,
    geo_format,
    head_of,
)
from wavedenoise.io.sidecars import is_sidecar
from wavedenoise.io.unread import reason_by_content, reason_by_name
from wavedenoise.messages import Hint, Message, Option
from wavedenoise.sar import manifest
from wavedenoise.sar.recognition import is_product_archive, recognise

_ONLY_BY_NAME = "bil bip bsq cos cub grb grb2 grd grib grib2 img pix raw sdat slc"
_NEVER_PICTURES = ".csv", ".htm", ".html", ".json", ".kml", ".pdf", ".safe", ".txt", ".xml", ".xsd"
"""The suffixes of zip members that are not worth fetching and unpacking for their first bytes."""

Found = Input | FileRecord
"""An image to open, or the record of something that need not or cannot be opened."""


def find_inputs(
    paths: Iterable[Location],
    exclude: Path | None = None,
    *,
    relative_to: Location | None = None,
    piped: Path | None = None,
) -> Iterator[Found]:
    """Yield the images at these paths. A search leaves out hidden files, sidecars and the folder `exclude`.

    Folders are searched in order of name. `piped` is the path, if any, that stands in for standard input.
    """
    shared: dict[Path, Path] = {}
    above = cache(lambda folder: _path_from(relative_to, folder) if relative_to else "")
    for path in paths:
        if isinstance(path, Url):
            yield from _remote(path, relative_to)
            continue
        # A header stands for its ENVI file, and the folder of a DIMAP's bands for the product.
        path = envi_data(path) or _dimap_of(path) or path
        named = Input(shared.setdefault(path.parent, path.parent), path.name)
        try:
            if path == piped:
                yield from _named_file(replace(named, label=PIPE))
            elif stat.S_ISDIR(path.stat().st_mode):
                yield from _Walk(path, exclude, above(path)).images()
            # A shell pattern such as `*` brings these along.
            elif not (is_sidecar(path) or _is_polsarpro_config(path)):
                yield from _named_file(replace(named, above=above(path.parent)))
        except ConfigError as error:
            raise ConfigError(Message(f"{path} ", *error.args)) from None
        except (OSError, ValueError) as error:
            yield named.failed(_cause(error, path))


def nothing_found(paths: Sequence[Location], piped: Path | None) -> ConfigError:
    names = (PIPE if path == piped else str(path) for path in paths[:5])
    return ConfigError(f"no images were found in {', '.join(names)}")


def _remote(url: Url, base: Location | None) -> Iterator[Found]:
    found = Input.at(url)
    if base and not found.folder.is_relative_to(as_path(base)):
        raise ConfigError(Message(f"{url} does not lie in ", Option("relative_to", str(base))))
    if url.path.endswith("/") or not url.parts:
        yield found.failed("a remote folder cannot be searched: give its files")
    else:
        above = found.folder.relative_to(as_path(base)).as_posix() if base else ""
        yield from _named_file(replace(found, above=above))


def _dimap_of(folder: Path) -> Path | None:
    is_data = folder.suffix == ".data" and os.path.isfile(folder.with_suffix(".dim"))  # noqa: PTH113
    return folder.with_suffix(".dim") if is_data else None


def _path_from(base: Location, folder: Path) -> str:
    """Return a folder's path relative to `base`: as they were typed, or else with their links resolved."""
    for resolve in (os.path.abspath, os.path.realpath):
        with suppress(ValueError):
            return Path(resolve(folder)).relative_to(resolve(as_path(base))).as_posix()
    raise ConfigError(Message("does not lie in ", Option("relative_to", str(base))))


class _Walk:
    """Searches a folder. It follows a link only to a folder that is reached in no other way, so loops end."""

    def __init__(self, root: Path, exclude: Path | None, above: str) -> None:
        self._root, self._real_root, self._above = root, real_path(root), above
        self._real_exclude = exclude and real_path(exclude)
        self._seen = {identity(root), exclude and identity(exclude)}

    def images(self) -> Iterator[Found]:
        ahead = [""]
        while ahead:
            prefix = ahead.pop()
            try:
                with os.scandir(self._root / prefix) as entries:
                    kinds = {entry.name: entry.is_file(follow_symlinks=False) for entry in entries}
            except OSError as error:
                yield Input(self._root, prefix).failed(_cause(error, self._root / prefix))
                continue
            folders = []
            for name in sorted(name for name in kinds if not name.startswith(".")):
                candidate = Input(self._root, prefix + name, above=self._above)
                if kinds[name] or not os.path.isdir(candidate.path):  # noqa: PTH112 (Path.is_dir may raise)
                    yield from _file_in_folder(candidate, is_plain=kinds[name])
                elif not _dimap_of(candidate.path) and self._is_new(candidate.path):
                    folders.append(f"{candidate.relative}/")
            ahead += reversed(folders)

    def _is_new(self, folder: Path) -> bool:
        if folder.is_symlink():
            real = real_path(folder)
            if real.is_relative_to(self._real_root) or self._real_root.is_relative_to(real):
                return False
            if self._real_exclude and real.is_relative_to(self._real_exclude):
                return False
        is_new = identity(folder) not in self._seen
        self._seen.add(identity(folder))
        return is_new


def _named_file(found: Input) -> Iterator[Found]:
    path, head = found.path, None
    if path.suffix.lower() == ".zip":
        yield from _members(found)
        return
    found = replace(found, is_named=True)
    if found.url is None and not keeps_its_layout(path):
        with suppress(OSError):
            head = head_of(path) if path.is_file() else None
    if reason := reason_by_name(path) or reason_by_content(head or b""):
        yield found.failed(reason)
        return
    format = format_of_suffix(path) or format_of_file(path, head or b"")
    # A file of no known format is left to GDAL, and what only that reads is written as TIFF.
    as_tiff = _becomes_tiff(found, format) if format else found.url is not None or head is not None
    yield _unless_left_alone(replace(found, as_tiff=as_tiff))


def _becomes_tiff(found: Input, format: Format) -> bool:
    if format.name != "jp2":
        return format.written_as is not None
    if found.url:
        return True
    with suppress(InputError):
        file = (
            open_member(found.path, found.member, None, lazy=True)
            if found.member
            else ByteFile.open(found.path)
        )
        with closing(file):
            return is_for_gdal(file)
    return False


def _of_format(found: Input, format: Format) -> Found:
    """Return an image that a search found, or skip it if its format's library is missing."""
    if format.extra and (missing := missing_extra(*format.extra)):
        return found.skipped(f"{format.name.upper()} {missing}")
    if format.name == "jp2" and _becomes_tiff(found, format):
        return _of_geo_format(found, GEO_FORMATS["jpeg2000"])
    return _unless_left_alone(replace(found, as_tiff=True) if format.written_as else found)


def _is_polsarpro_config(path: Path) -> bool:
    return path.name == POLSARPRO_CONFIG and any(path.parent.glob("[CTs]11.*"))


def _of_geo_format(found: Input, format: Format) -> Found:
    """Return a geospatial file that a search found, or skip it if it cannot or should not be read."""
    if format.name == "vrt":
        return found.skipped("a VRT can point anywhere, so it is read only when it is given by name")
    if isinstance(left := _unless_left_alone(found), FileRecord):
        return left
    if missing := missing_extra("geo", *GEO_MODULES):
        return found.skipped(f"{format.name.upper()} {missing}")
    return replace(found, as_tiff=format.written_as is not None)


def _file_in_folder(found: Input, *, is_plain: bool) -> Iterator[Found]:
    path = found.path
    named = format_of_suffix(path)
    try:
        if is_sidecar(path):
            return
        if path.name == manifest.NAME:
            yield from missing_images(found, lambda name: os.path.lexists(found.beside(name).path))
        if not is_plain and not stat.S_ISREG(path.stat().st_mode):
            if named:
                yield found.skipped("not a regular file")
        elif named:
            yield _of_format(found, named)
        elif reason := reason_by_name(path):
            yield found.skipped(reason)
        elif format := geo_format(path) or (GEO_FORMATS["envi"] if is_envi(path) else None):
            yield _of_geo_format(found, format)
        elif known := _by_content(found, path, head_of(path)):
            yield known
        elif path.suffix.lower()[1:] in _ONLY_BY_NAME.split():
            yield found.skipped("it may be a raster that GDAL reads: to try that, give it by name")
        elif is_product_archive(path):
            yield from _members(found)
    except OSError as error:
        if named or path.suffix.lower() == ".zip":
            yield found.failed(_cause(error, path))


def _by_content(found: Input, name: PurePath, head: bytes) -> Found | None:
    format = format_of_file(name, head, is_wanted=False)
    if reason := reason_by_name(name) or reason_by_content(head):
        return found.skipped(reason)
    return _of_format(found, format) if format else None


def _members(archive: Input) -> Iterator[Found]:
    try:
        names = sorted(zip_members(archive.location))
        names = [name for name in names if not any(part.startswith(".") for part in PurePath(name).parts)]
        heads = member_heads(archive.location, filter(_needs_a_look, names), SIGNATURE_BYTES)
    except InputError as error:
        yield archive.failed(str(error))
        return
    for name in names:
        member, found = PurePath(name), replace(archive, member=name)
        if member.name == manifest.NAME:
            yield from missing_images(found, partial(_is_beside, found, set(names)))
        elif format := format_of_suffix(member):
            yield _of_format(found, format)
        elif (format := geo_format(member)) and format.written_as:
            yield _of_geo_format(found, format)
        elif known := _by_content(found, member, heads.get(name, b"")):
            yield known
        elif format or member.suffix.lower() == ".hdr":
            yield found.skipped("a product of several files: unpack the archive first")


def _is_beside(member: Input, names: set[str], relative: str) -> bool:
    return member.beside(relative).member in names


def missing_images(found: Input, is_there: Callable[[str], bool]) -> Iterator[FileRecord]:
    """Report the images that a SAFE's manifest lists and the product lacks.

    Some tools download chosen swaths or polarisations alone, and then leave out the others' annotation too.
    """
    try:
        if (file := found.open_beside(manifest.NAME)) is None:
            return
        with closing(file):
            limits.check_count("bytes of manifest", file.size, limits.MAX_METADATA_BYTES)
            listed = manifest.listed_files(file.read_all())
    except InputError as error:
        yield found.failed(str(error))
        return
    images = list(filter(manifest.is_image, listed))
    missing = [name for name in images if not is_there(name)]
    for name in missing:
        annotation = f"annotation/{PurePath(name).stem}.xml"
        if len(missing) < len(images) and annotation in listed and not is_there(annotation):
            yield found.beside(name).skipped("the product was saved without this image and its annotation")
        else:
            yield found.beside(name).failed("it is in the product's manifest, but missing: download it again")


def _needs_a_look(name: str) -> bool:
    """Tell whether only its first bytes can show if a zip's member is an image."""
    member = PurePath(name)
    is_known = format_of_suffix(member) or geo_format(member) or reason_by_name(member) or is_sidecar(member)
    return not is_known and member.suffix.lower() not in _NEVER_PICTURES


def _unless_left_alone(found: Input) -> Found:
    """Skip a product's file that is not for denoising, such as a mask or an elevation model."""
    product = recognise(found.path.absolute() / (found.member or ""))
    if not (product and product.left_alone):
        return found
    return found.skipped(product.explanation if found.is_named else Hint(product.explanation))


def _cause(error: OSError | ValueError, path: Path) -> str:
    if os.path.islink(path) and identity(path) is None:  # noqa: PTH114 (Path.is_symlink may raise)
        return "a broken link"
    return f"cannot be read: {getattr(error, 'strerror', None) or error}"
