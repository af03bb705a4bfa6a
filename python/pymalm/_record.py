"""The dictionary with attribute access behind results and steps."""

from __future__ import annotations

import inspect
from operator import itemgetter
from typing import Any, NoReturn


class _MissingFieldError(KeyError, AttributeError):
    """Lets a declared field be a property that reads its item without any Python code."""


class Record(dict[str, Any]):
    """A dict whose items are attributes too."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls).keys() - vars(cls).keys():
            setattr(cls, name, property(itemgetter(name), doc=""))

    def __missing__(self, name: str) -> NoReturn:
        raise _MissingFieldError(name)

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
