"""The public model classes by name, so that a base class need not import its subclasses."""

from __future__ import annotations

from typing import Any, TypeVar

CLASSES: dict[str, Any] = {}

Subclass = TypeVar("Subclass", bound=type)


def public(cls: Subclass) -> Subclass:
    """Enter a class as one that methods return and files name."""
    CLASSES[cls.__name__] = cls
    return cls
