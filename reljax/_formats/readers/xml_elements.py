"""Stream the elements of an XML file, with their lines. Entities are never expanded."""

from collections.abc import Collection, Iterator
from typing import NamedTuple
from xml.parsers import expat

from reljax._formats.errors import FormatError
from reljax._formats.source import MAX_DEPTH, Source
from reljax._types import Value

_PIECE = 1 << 20


class Element(NamedTuple):
    tag: str  # without its namespace
    attributes: dict[str, str]
    line: int
    children: list["Element"]
    pieces: list[str]

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def find(self, tag: str) -> "Element | None":
        """The first descendant with this tag."""
        return next(
            filter(None, (child if child.tag == tag else child.find(tag) for child in self.children)), None
        )

    def require(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise FormatError(f"this <{self.tag}> has no {attribute}", self.line)
        return self.attributes[attribute]


def elements(source: Source, tags: Collection[str]) -> Iterator[Element]:
    """The elements with these tags as they close, each with the descendants that have other tags."""
    parser, ready = expat.ParserCreate(), list[Element]()
    path = [Element("", {}, 0, [], [])]

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(path) > MAX_DEPTH:
            raise FormatError(f"elements are nested more than {MAX_DEPTH} deep", parser.CurrentLineNumber)
        path.append(Element(name.rpartition(":")[2], attributes, parser.CurrentLineNumber, [], []))

    def end(_: str) -> None:
        element = path.pop()
        (ready if element.tag in tags else path[-1].children).append(element)

    def characters(text: str) -> None:
        if not text.isspace() or path[-1].pieces:
            path[-1].pieces.append(text)

    def refuse(*_: Value) -> None:
        raise FormatError(
            "the file uses an XML entity, which is never expanded; write its text out",
            parser.CurrentLineNumber,
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    text = source.text.lstrip()
    for first in range(0, len(text), _PIECE):
        try:
            parser.Parse(text[first : first + _PIECE], first + _PIECE >= len(text))
        except expat.ExpatError as error:
            raise FormatError(
                f"the XML is damaged or cut short: {expat.ErrorString(error.code)}", error.lineno
            ) from None
        yield from ready
        ready.clear()
