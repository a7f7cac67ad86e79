"""Values that live as long as an object does. OpenSpiel's games take no attributes and no hash."""

import weakref
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Attachments(Generic[_Value]):
    """A value must not refer to its owner, or neither is ever freed."""

    def __init__(self) -> None:
        self._values: dict[int, _Value] = {}

    def get(self, owner: object) -> _Value | None:
        return self._values.get(id(owner))

    def set(self, owner: object, value: _Value) -> None:
        if id(owner) not in self._values:
            weakref.finalize(owner, self._values.pop, id(owner), None)
        self._values[id(owner)] = value
