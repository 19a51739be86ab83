"""XML from other people: no entity is expanded, and nothing outside the file is opened."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from beatlake.storage.channels.limits import UnreadableError
from beatlake.storage.formats.loading import whole_file


def load_xml(path: Path) -> Element:
    """Parse a whole file as `parse_xml` does."""
    return parse_xml(whole_file(path))


def parse_xml(content: bytes | str) -> Element:
    """Give the root of a document, with the namespaces taken off its tags."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(content)
    except DefusedXmlException:
        raise UnreadableError("declares XML entities, which are never expanded. Export it without them.") from None
    except ParseError as error:
        raise UnreadableError(f"damaged or truncated: line {error.position[0]} is not XML. Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
