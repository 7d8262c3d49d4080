"""A URDF's text with some links' ``<inertial>`` replaced, and every other character kept."""

from __future__ import annotations

import re
from collections.abc import Iterable
from xml.parsers import expat

from idapbc_ros._description.markup import with_valid_comments
from idapbc_ros._description.robot import Link
from idapbc_ros._description.urdf import INERTIA_KEYS


def _words(values: Iterable[float]) -> str:
    return " ".join(f"{value + 0.0:.9g}" for value in values)


def _inertial(link: Link, indent: str) -> str:
    entries = " ".join(
        f'{k}="{_words([x])}"' for k, x in zip(INERTIA_KEYS, link.inertia, strict=True)
    )
    inner = [
        f'<origin xyz="{_words(link.xyz)}" rpy="{_words(link.rpy)}"/>',
        f'<mass value="{_words([link.mass])}"/>',
        f"<inertia {entries}/>",
    ]
    return (
        "<inertial>" + "".join(f"\n{indent}  {line}" for line in inner) + f"\n{indent}</inertial>"
    )


def with_inertials(text: str, links: Iterable[Link]) -> str:
    """Return the text, as UTF-8, with the inertial values of these links."""
    declaration = re.search(r"<\?xml\s[^>]*\?>", text)
    head = '<?xml version="1.0"?>' if declaration else ""
    data = (
        (text.replace(declaration[0], "", 1) if declaration else text)
        .replace("\u00a0", " ")
        .encode()
    )
    wanted, parser = {link.name: link for link in links}, expat.ParserCreate("utf-8")
    opened: list[tuple[str, str, int]] = []
    edits: list[tuple[int, int, Link]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        opened.append(
            (tag.rpartition(":")[2], attributes.get("name", "").strip(), parser.CurrentByteIndex)
        )

    def end(_: str) -> None:
        tag, _, first = opened.pop()
        if (
            tag == "inertial"
            and len(opened) == 2
            and opened[1][0] == "link"
            and opened[1][1] in wanted
        ):
            edits.append(
                (first, data.index(b">", parser.CurrentByteIndex) + 1, wanted[opened[1][1]])
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.Parse(with_valid_comments(data.decode()).encode(), True)
    for first, last, link in reversed(edits):
        indent = re.findall(rb"[ \t]*", data[data.rfind(b"\n", 0, first) + 1 : first])[0].decode()
        data = data[:first] + _inertial(link, indent).encode() + data[last:]
    return head + data.decode()
