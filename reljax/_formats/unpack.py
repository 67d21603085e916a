"""Compressed files, which are unpacked in memory under the same size limit as plain ones."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import IO, NamedTuple

from reljax._formats.errors import FormatError
from reljax._formats.foreign import SHAPEFILE
from reljax._graph.labels import shortened

# A file is held in memory whole, and a small archive can unpack to any size.
MAX_BYTES = 1 << 30
# The first bytes of a zip archive, which an xlsx workbook is too.
ZIP_MAGIC = b"PK\x03\x04"

# Files are read in pieces, so that one over the limit is refused before it fills the memory.
_PIECE_BYTES = 1 << 22
_OPENERS_BY_MAGIC = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
# Members of a zip archive that are not the network: macOS metadata, folders, hidden files and paperwork.
_INCIDENTAL_MEMBER = re.compile(r"(?i)__MACOSX/.*|(.*/)?(|\..*|readme.*|licen[cs]e.*)")


class Content(NamedTuple):
    """The bytes of a file, and the name whose extension describes them."""

    data: bytes
    name: str


def read_within_limit(file: IO[bytes], known_size: int = 0) -> bytes:
    """All of a stream. If its size is known and too large, it is refused without being read."""
    pieces: list[bytes] = []
    size = 0
    while max(size, known_size) <= MAX_BYTES:
        piece = file.read(_PIECE_BYTES)
        if not piece:
            return b"".join(pieces)
        pieces.append(piece)
        size += len(piece)
    raise FormatError(f"the file is over the limit of {MAX_BYTES >> 20} MiB; load it with from_edges")


def unpacked(data: bytes, name: str) -> Content:
    """The file inside a compressed one. A plain file or a workbook is returned as it is."""
    try:
        for magic, opener in _OPENERS_BY_MAGIC.items():
            if re.match(magic, data):
                inner_name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
                with opener(io.BytesIO(data)) as file:  # type: ignore[operator]
                    return Content(read_within_limit(file), inner_name)
        if data.startswith(ZIP_MAGIC) and not re.search(r"(?i)\.xls[xm]$", name):
            member = _only_member(zipfile.ZipFile(io.BytesIO(data)))
            if member is not None:
                return member
    except FormatError:
        # It is a ValueError too, but already says what is wrong.
        raise
    except _ARCHIVE_ERRORS as error:
        raise FormatError(
            f"the archive is damaged or cut short, or cannot be opened ({error!s:.80})"
        ) from None
    return Content(data, name)


def _only_member(archive: zipfile.ZipFile) -> Content | None:
    """The one file that a zip archive holds, or None if the archive is a workbook."""
    names = [name for name in archive.namelist() if not _INCIDENTAL_MEMBER.fullmatch(name)]
    if any(name.startswith("xl/") for name in names):
        return None
    if any(name.lower().endswith(".shp") for name in names):
        raise FormatError(f"this zip archive holds {SHAPEFILE}")
    if "mimetype" in names and "content.xml" in names:
        raise FormatError("this is an OpenDocument file; save it as xlsx or CSV")
    if len(names) != 1:
        raise FormatError(
            f"this zip archive holds {len(names)} files ({shortened(names)}); "
            "unzip it, and name the network's"
        )
    with archive.open(names[0]) as file:
        return Content(read_within_limit(file), names[0])
