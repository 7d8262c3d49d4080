"""ROS parameter files: writing them, and taking settings out of a user's."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from idapbc_ros._description import fields, limits
from idapbc_ros._errors import InputError
from idapbc_ros._files import read_text


def for_any_node(parameters: Mapping[str, Any]) -> str:
    """Return the text of a file that gives these parameters to whichever node reads it."""
    return fields.to_quoted_yaml({"/**": {"ros__parameters": dict(parameters)}})


def _root(path: Path) -> yaml.MappingNode:
    text = fields.tidied(read_text(path, "params_file", limits.SPEC_BYTES))
    fields.from_yaml(text, str(path))
    root = next(node for node in yaml.compose_all(text) if node.value)
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"the params_file {path} must map node names to their ros__parameters")
    return root


def _leaves(mapping: yaml.MappingNode) -> Iterator[tuple[list[str], str]]:
    for key, value in mapping.value:
        if isinstance(value, yaml.MappingNode):
            yield from (([key.value, *keys], text) for keys, text in _leaves(value))
        else:
            yield [key.value], _text(value)


def _text(value: yaml.Node) -> str:
    if isinstance(value, yaml.ScalarNode):
        return str(value.value)
    items = (item.value if isinstance(item, yaml.ScalarNode) else "..." for item in value.value)
    return f"[{', '.join(items)}]"


def texts_for(path: Path, node: str, namespace: str = "") -> dict[str, str]:
    """Return each parameter that a file gives to a node, as it is spelt there.

    The node may be named at the top level, or in its ``namespace``.
    """
    texts, ours = {}, ["**", "*", node]
    ours += [f"{space}/{name}" for space in (namespace, "*") for name in ours if namespace]
    for keys, text in _leaves(_root(path)):
        if "ros__parameters" not in keys:
            raise InputError(f"the params_file {path} has '{keys[-1]}' outside any ros__parameters")
        split = keys.index("ros__parameters")
        if "/".join(keys[:split]).strip("/").removeprefix("**/") in ours:
            texts[".".join(keys[split + 1 :])] = text
    return texts


def without(path: Path, names: Collection[str]) -> str:
    """Return the text of a parameter file with ``names`` removed from every section.

    A later file cannot be relied on to win: rclpy applies sections in the order in which it first
    saw their keys, so an early ``idapbc_controller:`` can beat a later ``/**:``. The text is empty
    if nothing is left. Values keep their spelling, which ROS takes their types from.
    """
    kept = _pruned(_root(path), None, names)
    return yaml.serialize(kept, allow_unicode=True, width=10**9) if kept.value else ""


def _pruned(
    mapping: yaml.MappingNode, prefix: str | None, names: Collection[str]
) -> yaml.MappingNode:
    """``prefix`` starts the names of the parameters below, and is None above ros__parameters."""
    pairs = []
    for key, value in mapping.value:
        if isinstance(value, yaml.MappingNode):
            opening = "" if key.value == "ros__parameters" else None
            inner = _pruned(value, opening if prefix is None else f"{prefix}{key.value}.", names)
            if inner.value:
                pairs.append((key, inner))
        elif prefix is None or prefix + key.value not in names:
            pairs.append((key, value))
    return yaml.MappingNode(mapping.tag, pairs)
