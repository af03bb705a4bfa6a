"""The dictionary with attribute access behind results and steps."""

from __future__ import annotations

import inspect
from typing import Any


class _Field:
    """Reads a declared item far faster than `__getattr__`, which runs only after a lookup has failed."""

    __slots__ = ("_name",)

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, record: Record | None, owner: type) -> Any:
        try:
            return self if record is None else record[self._name]
        except KeyError:
            raise AttributeError(self._name) from None


class Record(dict[str, Any]):
    """A dict whose items are attributes too."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls).keys() - vars(cls).keys():
            setattr(cls, name, _Field(name))

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no field {name!r}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        getattr(self, name)
        del self[name]

    def __dir__(self) -> list[str]:
        return [*(name for name in super().__dir__() if name not in self and hasattr(self, name)), *self]
