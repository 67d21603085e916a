"""Stream the elements of an XML file, each with its line, for the readers that are built on XML.

Expat is used directly because it tells the line, which messages need, and because no tree of the whole file
has to be kept. Entities are refused: one can expand to any size, or name another file.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple
from xml.parsers import expat

from reljax._formats.errors import FormatError
from reljax._formats.source import MAX_DEPTH, Source
from reljax._types import Value

# The parser is fed this much at a time, and the elements that it has finished are handed on in between.
_PIECE_CHARACTERS = 1 << 20


class Element(NamedTuple):
    tag: str  # without the prefix of its namespace
    attributes: dict[str, str]
    line: int
    children: list["Element"]
    text_pieces: list[str]

    @property
    def text(self) -> str:
        return "".join(self.text_pieces).strip()

    def find(self, tag: str) -> "Element | None":
        """The first descendant with this tag."""
        for child in self.children:
            found = child if child.tag == tag else child.find(tag)
            if found is not None:
                return found
        return None

    def require(self, attribute: str) -> str:
        """The value of an attribute that the format demands."""
        if attribute not in self.attributes:
            raise FormatError(f"this <{self.tag}> has no {attribute}", self.line)
        return self.attributes[attribute]


def elements(source: Source, tags: Collection[str]) -> Iterator[Element]:
    """The elements with these tags, in the order in which they close.

    An element that is handed on is not also kept among its parent's children. So a <graph> comes after its
    nodes and edges, and without them.
    """
    parser = expat.ParserCreate()
    open_elements = [Element("", {}, 0, [], [])]  # from a stand-in for the document down to the innermost
    closed: list[Element] = []

    def on_start(name: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_DEPTH:
            raise FormatError(f"elements are nested more than {MAX_DEPTH} deep", parser.CurrentLineNumber)
        _, _, tag = name.rpartition(":")
        open_elements.append(Element(tag, attributes, parser.CurrentLineNumber, [], []))

    def on_end(_: str) -> None:
        element = open_elements.pop()
        if element.tag in tags:
            closed.append(element)
        else:
            open_elements[-1].children.append(element)

    def on_text(text: str) -> None:
        # The indentation between a large graph's children would pile up, so leading space is not kept.
        pieces = open_elements[-1].text_pieces
        if pieces or not text.isspace():
            pieces.append(text)

    def on_entity(*_: Value) -> None:
        raise FormatError(
            "the file uses an XML entity, which is never expanded; write its text out",
            parser.CurrentLineNumber,
        )

    parser.buffer_text = True
    parser.StartElementHandler = on_start
    parser.EndElementHandler = on_end
    parser.CharacterDataHandler = on_text
    parser.EntityDeclHandler = on_entity
    parser.SkippedEntityHandler = on_entity

    # XML allows nothing before its declaration, not even a blank line.
    text = source.text.lstrip()
    for start in range(0, len(text), _PIECE_CHARACTERS):
        stop = start + _PIECE_CHARACTERS
        is_last_piece = stop >= len(text)
        try:
            parser.Parse(text[start:stop], is_last_piece)
        except expat.ExpatError as error:
            cause = f"the XML is damaged or cut short: {expat.ErrorString(error.code)}"
            raise FormatError(cause, error.lineno) from None
        yield from closed
        closed.clear()
