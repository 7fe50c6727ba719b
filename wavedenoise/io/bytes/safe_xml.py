"""Parses XML from a file that anyone may have written."""

from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.storage import ByteFile


def parse_xml(file: ByteFile, what: str) -> Element:
    limits.check_count(f"bytes in {what}", file.size, limits.MAX_METADATA_BYTES)
    with decoding(what):
        try:
            root: Element = ElementTree.fromstring(file.read_all())
        except DefusedXmlException:
            raise InputError(f"{what} declares XML entities, which are not read") from None
    return root
