"""XML text to an element tree, without namespaces, entity expansion or unbounded nesting."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from idapbc_ros._description import limits
from idapbc_ros._errors import InputError
from idapbc_ros._files import read_text

# "<!--" opens no comment inside character data or a processing instruction, so those match too.
_COMMENT = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)|<!--(?P<body>.*?)(?P<end>-->|\Z)", re.DOTALL
)


def with_valid_comments(text: str) -> str:
    """Blank the dashes that XML forbids in a comment, and that ROS, Gazebo and MuJoCo allow.

    Every other character keeps its place.
    """

    def valid(found: re.Match[str]) -> str:
        if found["body"] is None:
            return found[0]
        return "<!--" + re.sub(r"-(?=-|\Z)", " ", found["body"]) + found["end"]

    return _COMMENT.sub(valid, text)


def read_markup(path: Path) -> str:
    """Read XML without its declaration, which is often misplaced. Lines keep their numbers."""
    text = read_text(path, "robot description", limits.DESCRIPTION_BYTES)
    text = re.sub(r"<\?xml\s[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text, count=1)
    return with_valid_comments(text).replace("\u00a0", " ")


def parse_markup(text: str, source: str) -> Element:
    """Parse XML. Prefixes stay in the tags, undeclared ones too, except the root's own prefix."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    open_tags: list[str] = []
    own_prefix = ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal own_prefix
        if not open_tags:
            own_prefix = tag[: tag.find(":") + 1]
        open_tags.append(tag.removeprefix(own_prefix))
        if len(open_tags) > limits.NESTING:
            raise InputError(f"{source}: tags are nested deeper than the limit of {limits.NESTING}")
        attributes.pop("xmlns", None)
        builder.start(open_tags[-1], attributes)

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f"{source}: XML entities such as '{name}' are refused; use xacro instead")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(open_tags.pop())
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        near = text.split("\n")[error.lineno - 1][max(error.offset - 20, 0) :][:60].strip()
        cause = expat.ErrorString(error.code) + (f", at {near!r}" if near else "")
        raise InputError(f"{source}, line {error.lineno}: not valid XML: {cause}") from error
    return builder.close()
