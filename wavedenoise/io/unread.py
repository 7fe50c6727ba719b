"""Recognises pictures that are not read, and says how to convert each."""

import re
from dataclasses import dataclass
from pathlib import PurePath

from wavedenoise.io.registry import format_of_content, format_of_suffix

CAMERA_RAW = "a camera's raw file: develop it to TIFF first"
UNFINISHED = "an unfinished download or copy"
_TO_OME = "export it as OME-TIFF, as with Fiji or Bio-Formats' bfconvert"
_GZIP = "a picture that is compressed as a whole: unpack it first, as with gunzip"


@dataclass(frozen=True, slots=True)
class _Kind:
    reason: str
    suffixes: str
    signature: bytes | None = None
    """A regular expression for the start of a file."""


_KINDS = (
    _Kind(
        CAMERA_RAW,
        "3fr ari arw cr2 cr3 crw dcr dng erf fff gpr iiq k25 kdc mef mos mrw nef nrw orf ori pef raf rw2 rwl"
        " sr2 srf srw x3f",
        rb"IIR[OS]\x08\0|MMOR\0|IIU\0|FUJIFILMCCD-RAW|\0MRM\0|FOVb.\0|II\x1a\0\0\0HEAPCCDR|....ftypcrx ",
    ),
    _Kind(
        "DICOM is not read, since the output would lose its patient and geometry data:"
        " export the pixels to TIFF, as with Fiji or dcmtk's dcm2pnm",
        "dcm dicom dic ima",
        # Its first 128 bytes are free, and may be a TIFF's header. Old files start with their first element.
        rb".{128}DICM|\x08\0[\0\x05\x08]\0(UL|CS|.\0\0\0).{0,340}1\.2\.840\.10008\.",
    ),
    _Kind(
        "NIfTI and Analyze are not read: save the volume as .npy with nibabel, or as TIFF with Fiji",
        "nii",
        rb"(\x5c\x01\0\0|\0\0\x01\x5c).{34}r|.{344}n[+i]1\0|.{4}n[+i]2\0\r\n",
    ),
    _Kind(
        "a medical volume that is not read: export it to TIFF, as with Fiji or 3D Slicer",
        "mgh mgz mha mhd mnc nhdr nrrd",
        rb"NRRD000\d\r?\n",
    ),
    _Kind(
        f"a microscope maker's own format: {_TO_OME}",
        "czi dv ics ids ims ipl lei lif lof nd2 obf oib oif oir r3d sld sldy xlef zvi",
        rb"ZISRAWFILE\0|\xda\xce\xbe\x0a|\x70\0\0\0.{4}\x2a.{4}<\0L\0M\0S\0",
    ),
    _Kind(
        "an electron microscope's own format: export it to TIFF or MRC, as with Fiji or HyperSpy",
        "bcf dm2 dm3 dm4 dm5 eer emd emi ser",
        rb"\0\0\0\x03.{4}\0\0\0\x01[\0\x01]{2}\0\0|\0\0\0\x04\0\0\0.{5}\0\0\0\x01[\0\x01]{2}\0|II\x97\x01",
    ),
    _Kind(
        "an instrument's own format: export it to TIFF with its maker's program, or with Fiji",
        "cine gel ptu sdt sif spe",
    ),
    _Kind(
        "a slide scanner's own format: export it as OME-TIFF, as with QuPath or Bio-Formats' bfconvert",
        "bif isyntax mrxs ndpi qptiff scn svs svslide vms vmu vsi",
    ),
    _Kind(
        "OpenEXR and Radiance HDR are not read: convert it to a float TIFF, as with oiiotool",
        "exr rgbe",
        rb"\x76\x2f\x31\x01|#\?(RADIANCE|RGBE)",
    ),
    _Kind("XISF is not read: save it as FITS", "xisf", rb"XISF0100"),
    _Kind(
        "an editor's document, which may have layers: export it to TIFF or PNG",
        "afphoto kra ora psb psd xcf",
        rb"8BPS\0[\x01\x02]|gimp xcf ",
    ),
    _Kind(
        "an icon or a texture, which may hold several sizes: convert it to PNG",
        "cur dds icns ico ktx ktx2",
        rb"DDS \x7c\0\0\0|\xabKTX ",
    ),
    _Kind(
        "a format that is not read: convert it to TIFF or PNG, as with ImageMagick",
        "blp bpg cin dcx dib dpx eps flif hdp icb iff im jls jng jpm jxr jxs lbm mng"
        " pam pcd pct pict spi vda wbmp wdp xbm xpm xwd",
        rb"II\xbc\x01|P7\nWIDTH |SDPX\0|XPDS.{2}\0\0",
    ),
    _Kind("a compressed map raster: convert it to GeoTIFF with gdal_translate", "ecw sid"),
    _Kind(
        "a video: extract its frames, as with `ffmpeg -i VIDEO frames/%05d.png`",
        "3gp avi avifs heics m2ts m4v mj2 mkv mov mp4 mpeg mpg mts webm wmv",
        rb"RIFF....AVI |....ftyp(qt  |mp4[12]|avc1|3gp)",
    ),
    _Kind(UNFINISHED, "crdownload download filepart part partial tmp"),
)
_BY_SUFFIX = {f".{suffix}": kind.reason for kind in _KINDS for suffix in kind.suffixes.split()}


def reason_by_name(path: PurePath) -> str | None:
    suffix = path.suffix.lower()
    if suffix in (".gz", ".bz2", ".xz", ".zst"):
        inner = PurePath(path.stem)
        return reason_by_name(inner) or (_GZIP if format_of_suffix(inner, shared=True) else None)
    return _BY_SUFFIX.get(suffix)


def reason_by_content(head: bytes) -> str | None:
    if (found := format_of_content(head)) and found.name != "tiff":
        return None
    matching = (kind for kind in _KINDS if kind.signature and re.match(kind.signature, head, re.DOTALL))
    return next((kind.reason for kind in matching), None)
