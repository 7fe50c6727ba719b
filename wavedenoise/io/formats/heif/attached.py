"""Keeps the other items of an AVIF or HEIC file, such as a gain map, beside a new main picture."""

from dataclasses import replace

from wavedenoise.io.formats.heif.items import LARGEST_ID, Item, Items
from wavedenoise.io.formats.metadata import attachments
from wavedenoise.io.formats.metadata.attachments import GAIN_MAP, MATTES, PICTURES, Attachment

_PICTURES = b"av01", b"hvc1", b"grid", b"iden", b"iovl", b"jpeg", b"unci"
_GAIN_MAPPED = b"tmap"
"""The item that applies a gain map to a picture, and the brand of a file that has one."""


def other_pictures(items: Items) -> list[Item]:
    """Return those that are neither a tile nor a thumbnail of another, nor auxiliary to it."""
    tiles = {number for item in items.by_id.values() for number in item.references.get(b"dimg", ())}
    return [
        item
        for number, item in items.by_id.items()
        if item.kind in _PICTURES and number not in {items.primary, *tiles}
        if not (item.is_hidden or item.references.keys() & {b"thmb", b"auxl"})
    ]


def names(items: Items) -> list[Attachment]:
    found = [GAIN_MAP] * _has_gain_map_item(items) + [PICTURES] * bool(other_pictures(items))
    for item in items.by_id.values():
        if b"auxl" in item.references and not item.is_alpha:
            found.append(attachments.kind_of_map(b"".join(item.bodies(b"auxC"))) or MATTES)
    if len(items.referring(b"cdsc")) > (items.exif is not None) + (items.xmp is not None):
        found.append(Attachment("the maker's further metadata"))
    return found + attachments.named_in_trailer(items.trailer)


def can_be_joined(items: Items) -> bool:
    """Tell whether the other items would still hold beside a new main picture."""
    # An AVIF comes out cut to its aperture, and libavif refuses a gain map that is cut otherwise.
    is_cut = items.main.bodies(b"clap") and items.coded.bodies(b"av1C") and _has_gain_map_item(items)
    return not is_cut and items.main.kind != _GAIN_MAPPED and max(items.by_id) <= LARGEST_ID


def joined_to(new: Items, old: Items) -> Items:
    """Put the new picture, with its tiles and its alpha, in the place of the old one.

    The other items keep their numbers, so the groups that list them hold as they are.
    """
    gone = old.with_tiles({old.primary}) | old.alpha
    gone -= old.with_tiles(old.by_id.keys() - gone, stop=old.primary) | {old.primary}
    kept = {number: number for number in old.by_id if number not in gone}
    items = replace(old, brands=new.brands + _GAIN_MAPPED * (_GAIN_MAPPED in old.brands))
    items.by_id = {number: _renumbered(old.by_id[number], kept) for number in kept}
    free = items.free_ids()
    numbers = {number: old.primary if number == new.primary else next(free) for number in new.by_id}
    items.by_id |= {numbers[number]: _renumbered(item, numbers) for number, item in new.by_id.items()}
    return items


def _renumbered(item: Item, numbers: dict[int, int]) -> Item:
    """Copy an item, without its references to those that have no new number."""
    references = {
        kind: [numbers[each] for each in targets if each in numbers]
        for kind, targets in item.references.items()
    }
    return replace(item, references={kind: targets for kind, targets in references.items() if targets})


def _has_gain_map_item(items: Items) -> bool:
    return any(item.kind == _GAIN_MAPPED for item in items.by_id.values())
