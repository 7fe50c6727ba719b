"""Completes a SAFE product around its denoised images: copies its other files, and updates its manifest."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from wavedenoise.batch.discovery import missing_images
from wavedenoise.batch.interruption import check_interruption
from wavedenoise.batch.resume.delivery import Delivery, source_of, source_path
from wavedenoise.batch.resume.journal import JournalEntry
from wavedenoise.batch.resume.ledger import Ledger
from wavedenoise.batch.resume.output_folder import OutputFolder
from wavedenoise.engine.record import COPIED
from wavedenoise.errors import InputError, WavedenoiseError
from wavedenoise.files.job import Preparation, record_for_error
from wavedenoise.files.location import Input, identity
from wavedenoise.files.versions import CHANGED, Version, file_digest, joined
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.archives import open_member, zip_members
from wavedenoise.io.bytes.atomic import atomic_file, write_atomically
from wavedenoise.io.model.rasters import PIECE_BYTES, pieces_of
from wavedenoise.io.sidecars import is_sidecar
from wavedenoise.messages import Hint
from wavedenoise.sar import manifest
from wavedenoise.sar.recognition import recognise

_IMAGES = "measurement"
_SHARED = (
    "only its images are written, since the images of another product go to the same folder: "
    "for whole products, give the folder that holds them, or --relative-to it"
)
_INTENSITY = (
    "the output holds intensity, which tools that calibrate this SLC product would square again: "
    "give --output-scale amplitude, or --calibrate"
)


@dataclass(frozen=True)
class SafeProduct:
    source: Input
    """The product's manifest."""
    folder: PurePosixPath
    """Where it goes, relative to the output folder."""
    images: Sequence[str]
    """The names of its images' outputs."""

    def names(self, output: Path) -> list[str]:
        """List the product's files, leaving out hidden ones and the folder `output`."""
        if self.source.member is None:
            return list(_files_in(self.source.path.parent, {identity(output)}))
        root = PurePosixPath(self.source.member).parent
        members = (PurePosixPath(name) for name in zip_members(self.source.location))
        inside = (member.relative_to(root) for member in members if member.is_relative_to(root))
        return [str(name) for name in inside if not any(part.startswith(".") for part in name.parts)]


def annotation_still_valid(preparation: Preparation) -> bool:
    """Tell whether a product's annotation describes outputs that were prepared in this way."""
    return replace(preparation, nodata=()) in (Preparation(), Preparation(output_scale="amplitude"))


def find_products(
    outputs: Mapping[str, Input], warnings: dict[str, tuple[str, ...]], preparation: Preparation
) -> list[SafeProduct]:
    """Return the products whose images keep their names and folder. Add to `warnings`, by output."""
    folders: dict[PurePosixPath, dict[Input, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, found in outputs.items():
        if _IMAGES not in name:
            continue
        output, own = PurePosixPath(name), PurePosixPath(found.member or found.relative)
        if output.parts[-2:] == found.mirrored.parts[-2:] == (_IMAGES, own.name):
            beside = str(own.parent.parent / manifest.NAME) if len(own.parts) > 1 else f"../{manifest.NAME}"
            source = replace(found, member=beside) if found.member else replace(found, relative=beside)
            folders[output.parent.parent][source].append(name)
    products = []
    for folder, sources in folders.items():
        whole = [SafeProduct(source, folder, images) for source, images in sources.items() if _exists(source)]
        images = [name for product in whole for name in product.images]
        for name in images if annotation_still_valid(preparation) else ():
            known = recognise(outputs[name].mirrored)
            if len(sources) > 1:
                warnings[name] = (_SHARED,)
            elif known and "SLC" in known.name and not preparation.output_scale:
                warnings[name] = (_INTENSITY,)
        products += whole if len(sources) == 1 else []
    return products


def withdraw_manifest(products: Mapping[str, SafeProduct], folder: OutputFolder, image: str) -> None:
    """Remove a product's manifest before its output `image` is replaced. `products` are keyed by image."""
    if product := products.get(image):
        name = str(product.folder / manifest.NAME)
        own = source_path(product.source)
        if (current := folder.current(name)) and current.source and current.source.path == own:
            folder.remove(name)


def complete(product: SafeProduct, ledger: Ledger) -> None:
    """Copy a product's other files. The manifest comes last, so that no tool opens half a product."""
    folder, file = ledger.folder, product.source
    try:
        names = {str(product.folder / name): name for name in sorted(product.names(folder.path))}
        wanted = [output for output, name in names.items() if manifest.is_image(name)]
        if not all(folder.current(output) for output in wanted):
            return
        present = set(names.values())
        if any(record.error for record in missing_images(file, present.__contains__)):
            return
        names = {o: n for o, n in names.items() if n != manifest.NAME and not _goes_with_an_image(n)}
        for output, name in names.items():
            if output not in ledger.outputs and not manifest.is_image(name):
                _copy(file := product.source.beside(name), output, ledger)
        written = {names[output]: current for output in names if (current := folder.current(output))}
        _copy(file := product.source, str(product.folder / manifest.NAME), ledger, written)
    except (WavedenoiseError, OSError) as error:
        ledger.add(record_for_error(file, error))


def _copy(found: Input, name: str, ledger: Ledger, listed: Mapping[str, JournalEntry] | None = None) -> None:
    """Copy one file. For a manifest, `listed` holds what has been written, by its name in the product."""
    check_interruption()
    folder, version = ledger.folder, Version(found, listed=())
    content = joined(
        [version.digest(), *(each.digests[0] if each.digests else "" for each in (listed or {}).values())]
    )
    if not folder.overwrite and (current := folder.current(name)) and current.content == content:
        return
    if identity(folder.path / name) == identity(found.path) is not None:
        raise InputError(f"its copy {folder.path / name} would be the file itself")
    folder.check_replaceable(name)
    staged = folder.staging / "a product's file"
    with atomic_file(staged) as copy:
        copy.writelines(_pieces(found, folder.staging))
    if listed is not None:
        limits.check_count("bytes of manifest", staged.stat().st_size, limits.MAX_METADATA_BYTES)
        paths = {own: folder.path / entry.name for own, entry in listed.items()}
        write_atomically(staged, manifest.update_checksums(staged.read_bytes(), paths.get))
    if version.has_changed():
        raise InputError(CHANGED)
    source = source_of(found, version.digest(), Preparation())
    entry = JournalEntry(name, content=content, digests=[file_digest(staged)], source=source)
    _, warnings = folder.commit(Delivery(name, found, source, [(staged, entry)]))
    for warning in warnings:
        ledger.add(replace(found.skipped(Hint(COPIED)), warnings=(warning,)))


def _pieces(found: Input, scratch: Path) -> Iterator[bytes]:
    if found.member is None:
        with found.path.open("rb") as stream:
            yield from iter(lambda: stream.read(PIECE_BYTES), b"")
        return
    with closing(open_member(found.location, found.member, scratch)) as file:
        yield from pieces_of(file)


def _goes_with_an_image(name: str) -> bool:
    return name.startswith(f"{_IMAGES}/") and is_sidecar(PurePosixPath(name))


def _exists(found: Input) -> bool:
    with suppress(InputError):
        return found.member in zip_members(found.location) if found.member else os.path.isfile(found.path)  # noqa: PTH113
    return True  # The zip cannot be read just now, which completing the product will report.


def _files_in(folder: Path, seen: set[object], prefix: str = "") -> Iterator[str]:
    """Yield the names of the files below a folder, following links but entering no folder twice."""
    seen.add(identity(folder))
    for path in sorted(path for path in folder.iterdir() if not path.name.startswith(".")):
        if path.is_file():
            yield prefix + path.name
        elif path.is_dir() and identity(path) not in seen:
            yield from _files_in(path, seen, f"{prefix}{path.name}/")
