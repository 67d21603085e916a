"""The one place where a file's bytes become text.

An encoding that the user names, or that the first bytes show, is binding. Otherwise UTF-8 is tried, since
text in another encoding is hardly ever valid UTF-8 by chance. Only if that fails is the encoding guessed, and
a guess gets a note. A wrong guess garbles names, but keeps unlike names apart.
"""

import codecs
import contextlib
import re

from reljax._formats.errors import FormatError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Control codes that text does not hold. Tabs, line endings and form feeds are not among them.
_CONTROL_BYTE = re.compile(b"[\x00-\x08\x0e-\x1f]")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1f]")
# What the "surrogateescape" handler makes of a byte that is not valid UTF-8.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_ACCENTED_LATIN = re.compile("[\xa0-\u017f]")
_UNDEFINED_IN_CP1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=.(?i:(iso-8859-\d|windows-125\d)).[^>]*>")

# UTF-16 with no byte-order mark shows in its first lines. Each ASCII character has a zero byte, always on the
# same side, so a file of ASCII is half zeros. An eighth still admits one with three quarters of other script.
_UTF16_SAMPLE_BYTES = 4096
_UTF16_ZERO_SHARE = 1 / 8
# Binary data has zeros on both sides, and UTF-16 almost only on one.
_UTF16_OTHER_SIDE_RATIO = 1 / 8
# Text in a legacy encoding seldom holds a valid UTF-8 accent by chance. One for every few stray bytes is
# taken to show that the file was joined from two sources.
_MOST_STRAYS_PER_ACCENT = 4
# Western accents mostly stand alone among ASCII letters. Other scripts give two or more high bytes in a row.
_WESTERN_MEAN_STRETCH = 1.5


def decoded_text(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file, with every line ending as "\\n". Binary data and an empty file are errors."""
    text = _decoded(_without_epanet_padding(data), encoding, notes)
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text):
        raise FormatError(
            "this is binary data, not text; unpack or export the network first",
            line_at(text, control.start()),
        )
    if not text or text.isspace():
        raise FormatError("the file is empty")
    return text


def line_at(text: str, offset: int) -> int:
    """The number, from 1, of the line that holds the character at `offset`."""
    return text.count("\n", 0, offset) + 1


def _without_epanet_padding(data: bytes) -> bytes:
    """EPANET reads no further than [END], and some programs pad the rest of its files with binary data."""
    end = max(data.rfind(b"[END]"), data.rfind(b"[end]"))
    if end > 0 and _CONTROL_BYTE.search(data, end):
        return data[: end + len("[END]")]
    return data


def _decoded(data: bytes, stated_encoding: str | None, notes: list[str]) -> str:
    encoding = stated_encoding or _evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise FormatError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or utf-16") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise FormatError(
                f"byte {error.start} is not valid {encoding}: "
                "the file is cut short, or needs another --encoding",
                data.count(b"\n", 0, error.start) + 1,
            ) from None
    return _decoded_by_guess(data, notes)


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_UTF16_SAMPLE_BYTES]
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > _UTF16_ZERO_SHARE * len(head) and fewer < _UTF16_OTHER_SIDE_RATIO * more:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _decoded_by_guess(data: bytes, notes: list[str]) -> str:
    """The text of a file that is not valid UTF-8, and has no byte-order mark."""
    if _CONTROL_BYTE.search(data.rstrip(b"\x1a")):
        # Latin-1 decodes any bytes, so that the caller can report binary data with its line.
        return data.decode("latin-1")

    as_utf8 = data.decode(errors="surrogateescape")
    num_strays = len(_STRAY_BYTE.findall(as_utf8))
    num_accents = len(_ACCENTED_LATIN.findall(as_utf8))
    if num_strays <= _MOST_STRAYS_PER_ACCENT * num_accents:
        notes.append(f"The file is UTF-8 but for {num_strays} byte(s), which were read as cp1252.")
        return _STRAY_BYTE.sub(_stray_as_cp1252, as_utf8)

    if declaration := _XML_DECLARATION.match(data):
        with contextlib.suppress(LookupError, UnicodeDecodeError):
            return data.decode(declaration[1].decode())

    encoding = _legacy_encoding(data)
    notes.append(f"The file is not UTF-8; read it as {encoding}. If names look wrong, pass --encoding.")
    return data.decode(encoding, "backslashreplace")


def _stray_as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _legacy_encoding(data: bytes) -> str:
    """Accents among ASCII letters are taken as Western: on short lists of names a detector does worse."""
    stretches = re.findall(rb"[\x80-\xff]+", data)
    if sum(map(len, stretches)) < _WESTERN_MEAN_STRETCH * len(stretches):
        return "latin-1" if _UNDEFINED_IN_CP1252.search(data) else "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be", "utf_32"]).best()
    return best.encoding if best else "latin-1"
