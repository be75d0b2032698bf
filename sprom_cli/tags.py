"""The names under which dataclass fields are stored in checkpoints, tracks and results.

A stored name may never change, so a field that has another name in the code declares its tag.
tests/store/test_tags.py lists all of them.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

T = TypeVar("T")


def stored_as(tag: str) -> dict[str, str]:
    """The ``metadata`` of a field that is stored under this `tag`."""
    return {"tag": tag}


def tags_of(kind: Any) -> dict[str, str]:
    """The stored name of each field of a dataclass."""
    return {part.name: part.metadata.get("tag", part.name) for part in fields(kind)}


def by_tag(record: object) -> dict[str, Any]:
    return {tag: getattr(record, name) for name, tag in tags_of(record).items()}


def from_tags(kind: type[T], stored: Mapping[str, Any]) -> T:
    """A field that an earlier release did not store keeps its default."""
    return kind(**{name: stored[tag] for name, tag in tags_of(kind).items() if tag in stored})
