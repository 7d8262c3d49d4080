"""YAML, or the same structure from Python, as values that know where they were written.

Scalars stay text until a reader asks for a number, so a joint may be called ``on`` or ``1``.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import yaml

from idapbc_ros._description import expressions, limits
from idapbc_ros._errors import InputError, unknown

_NULLS = ("", "~", "null", "Null", "NULL")
_INFINITE = re.compile(r"([-+]?)\.?inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True)
class Field:
    """Text, a list of fields, a mapping of fields or nothing, with its place for messages."""

    value: str | list[Field] | dict[str, Field] | None
    place: str

    def fail(self, cause: str) -> NoReturn:
        """Refuse this value."""
        raise InputError(f"{self.place}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Add this field's place to any input error raised inside."""
        try:
            yield
        except InputError as error:
            self.fail(str(error))

    def text(self) -> str:
        """Read one value."""
        if not isinstance(self.value, str):
            self.fail("expected a single value")
        return self.value

    def number(self, names: Mapping[str, float] | None = None) -> float:
        """Read a finite number."""
        text = self.text()
        with self.blamed():
            return expressions.number(text, names)

    def bound(self, names: Mapping[str, float] | None = None) -> float:
        """Read a number that may be infinite."""
        infinite = _INFINITE.fullmatch(self.text())
        return float(f"{infinite[1]}inf") if infinite else self.number(names)

    def positive(self, names: Mapping[str, float] | None = None) -> float:
        """Read a size."""
        value = self.number(names)
        if not 1e-12 <= value <= 1e12:
            self.fail(f"expected a positive number from 1e-12 to 1e12, found {value:g}")
        return value

    def truth(self) -> bool:
        """Read true or false; nothing is false."""
        word = self.text().lower() if self else "false"
        if word not in ("true", "yes", "on", "false", "no", "off"):
            self.fail(f"expected true or false, found '{word[:60]}'")
        return word in ("true", "yes", "on")

    def items(self, count: int | None = None) -> list[Field]:
        """Read a list; one value stands for a list of one."""
        if isinstance(self.value, dict):
            self.fail("expected a list, found 'name: value' pairs")
        found = self.value if isinstance(self.value, list) else [self] if self.value else []
        if count is not None and len(found) != count:
            hint = " (a decimal comma? write a point)" if len(found) > count else ""
            self.fail(f"expected {count} value(s), found {len(found)}{hint}")
        return found

    def names(self, what: str, known: Collection[str] | None = None) -> list[str]:
        """Read a list of distinct names."""
        names: list[str] = []
        for item in self.items():
            if known is not None and item.text() not in known:
                item.fail(unknown(what, item.text(), known))
            if item.text() in names:
                item.fail(f"'{item.text()}' is named twice")
            names.append(item.text())
        return names

    def pairs(self, what: str = "key", known: Collection[str] | None = None) -> dict[str, Field]:
        """Read a mapping whose keys are among ``known``."""
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            self.fail(f"expected '{what}: value' pairs, with a space after each colon")
        for key, field in self.value.items():
            if known is not None and key not in known:
                field.fail(unknown(what, key, known))
        return self.value

    def __getitem__(self, key: str) -> Field:
        """Return the value under ``key``, or an empty field."""
        return self.pairs().get(key, Field(None, f"{self.place}, {key}"))

    def __bool__(self) -> bool:
        """Say whether anything was written here."""
        return self.value is not None


def tidied(text: str) -> str:
    """Replace the invisible characters that editors leave in YAML and that parsers refuse."""
    text = re.sub("[\u00a0\u202f]", " ", text).replace("\u200b", "")
    return re.sub(r"(?m)(?<=:)\t+|[ \t]+$|(?<=\S)\t+(?=#)", " ", text)


def from_yaml(text: str, source: str) -> Field:
    """Parse one YAML document."""
    text = tidied(text)
    try:
        _check_size(text, source)
        documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = ", ".join(filter(None, (error.context, error.problem)))
        hint = " (indent with spaces, not tabs)" if "'\\t'" in cause else ""
        hint = " (remove the Markdown fence)" if "'`'" in cause else hint
        line = mark.line + 1 if mark else 1
        raise InputError(f"{source}, line {line}: not valid YAML: {cause}{hint}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from error
    if len(documents) != 1:
        raise InputError(f"{source}: expected one YAML document, found {len(documents)}")
    return _convert(documents[0], source, "")


def _check_size(text: str, source: str) -> None:
    """Count values as they would be once aliases are expanded, without expanding them."""
    total = 0
    anchors: dict[str | None, tuple[int, int]] = {}
    opened: list[list[Any]] = []
    for event in yaml.parse(text, yaml.BaseLoader):
        size, height = 1, 0
        if isinstance(event, yaml.CollectionStartEvent):
            anchors.pop(event.anchor, None)
            opened.append([event.anchor, total, 0])
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start, inner = opened.pop()
            size, height = 0, inner + 1
            anchors[anchor] = (total - start, height)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == entry[0] for entry in opened):
                raise InputError(f"{source}: the alias *{event.anchor} contains itself")
            size, height = anchors.get(event.anchor, (1, 0))
        total += size
        if opened:
            opened[-1][2] = max(opened[-1][2], height)
        if len(opened) + height > limits.NESTING:
            raise InputError(f"{source}: nested deeper than the limit of {limits.NESTING}")
        if total > limits.YAML_VALUES:
            raise InputError(
                f"{source}: more than the limit of {limits.YAML_VALUES} values, aliases expanded"
            )


def _convert(node: yaml.Node, source: str, path: str, line: int | None = None) -> Field:
    place = f"{source}, line {(node.start_mark.line if line is None else line) + 1}"
    place += f" ({path})" if path else ""
    if node.tag.startswith(("!", "tag:yaml.org,2002:python")):
        raise InputError(f"{place}: the YAML tag {node.tag} is not supported")
    if isinstance(node, yaml.ScalarNode):
        return Field(None if node.value in _NULLS and not node.style else node.value.strip(), place)
    if isinstance(node, yaml.SequenceNode):
        return Field([_convert(item, source, path) for item in node.value], place)
    in_braces = getattr(node, "flow_style", False)
    merged: dict[str, Field] = {}
    pairs: dict[str, Field] = {}
    for key_node, value_node in node.value:
        key = _convert(key_node, source, path)
        name = key.text()
        value = _convert(value_node, source, f"{path}.{name}".lstrip("."), key_node.start_mark.line)
        if name == "<<":
            for part in reversed(value.value if isinstance(value.value, list) else [value]):
                merged.update(part.pairs())
            continue
        if not value and in_braces and name[:1].isdigit():
            key.fail(f"stray ',{name}' looks like a decimal comma: write numbers with a point")
        if name in pairs:
            key.fail(f"duplicate key '{name}', first given at {pairs[name].place}")
        pairs[name] = value
    return Field(merged | pairs, place)


def from_python(value: Any, place: str = "spec", depth: int = 0) -> Field:
    """Wrap dictionaries, lists, numbers, arrays and SymPy objects."""
    if depth > limits.NESTING:
        raise InputError(f"spec: nested deeper than the limit of {limits.NESTING}")
    if isinstance(value, Mapping):
        pairs = {str(k): from_python(v, f"{place}.{k}", depth + 1) for k, v in value.items()}
        return Field(pairs, place)
    if hasattr(value, "tolist"):
        return from_python(value.tolist(), place, depth + 1)
    if isinstance(value, (list, tuple)):
        return Field([from_python(item, place, depth + 1) for item in value], place)
    if hasattr(value, "free_symbols"):
        import sympy

        value = value.xreplace({sympy.E: sympy.Float(math.e, 17)})
    return Field(None if value is None else str(value), place)


class _Quoting(yaml.SafeDumper):
    """Quotes all text."""


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


def to_quoted_yaml(content: Any) -> str:
    """Write YAML for ROS, which would read a plain word such as y as a truth value."""
    return yaml.dump(content, Dumper=_Quoting, allow_unicode=True)
