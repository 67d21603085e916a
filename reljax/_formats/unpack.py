"""Compressed files, under the size limit that holds for plain ones."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import IO

from reljax._formats.errors import FormatError
from reljax._formats.foreign import SHAPEFILE
from reljax._graph.labels import shortened

MAX_BYTES = 1 << 30
ZIP = b"PK\x03\x04"

_PIECE = 1 << 22
_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_BESIDE_THE_POINT = re.compile(r"(?i)__MACOSX/.*|(.*/)?(|\..*|readme.*|licen[cs]e.*)")


def limited(file: IO[bytes], declared: int = 0) -> bytes:
    pieces, size = [], 0
    while max(size, declared) <= MAX_BYTES and (piece := file.read(_PIECE)):
        pieces.append(piece)
        size += len(piece)
    if max(size, declared) > MAX_BYTES:
        raise FormatError(f"the file is over the limit of {MAX_BYTES >> 20} MiB; load it with from_edges")
    return b"".join(pieces)


def unpacked(data: bytes, name: str) -> tuple[bytes, str]:
    """The content and the name of the file inside, or of this one if it is plain or a workbook."""
    try:
        for magic, open_ in _STREAMS.items():
            if re.match(magic, data):
                with open_(io.BytesIO(data)) as file:  # type: ignore[operator]
                    return limited(file), re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
        if data.startswith(ZIP) and not re.search(r"(?i)\.xls[xm]$", name):
            return _only_member(zipfile.ZipFile(io.BytesIO(data))) or (data, name)
    except FormatError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise FormatError(
            f"the archive is damaged or cut short, or cannot be opened ({error!s:.80})"
        ) from None
    return data, name


def _only_member(archive: zipfile.ZipFile) -> tuple[bytes, str] | None:
    names = [name for name in archive.namelist() if not _BESIDE_THE_POINT.fullmatch(name)]
    if any(name.startswith("xl/") for name in names):
        return None
    if any(name.lower().endswith(".shp") for name in names):
        raise FormatError(f"this zip archive holds {SHAPEFILE}")
    if "mimetype" in names and "content.xml" in names:
        raise FormatError("this is an OpenDocument file; save it as xlsx or CSV")
    if len(names) != 1:
        raise FormatError(
            f"this zip archive holds {len(names)} files ({shortened(names)}); unzip it, "
            "and name the network's"
        )
    with archive.open(names[0]) as file:
        return limited(file), names[0]
