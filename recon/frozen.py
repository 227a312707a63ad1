"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class, and a run defines some sixty classes: a fifth of the
start-up. `frozen` compiles only `__init__`, and shares the other five. Classes that users get stay plain dataclasses,
since a frozen dataclass cannot inherit from these.
"""

from collections.abc import Callable
from dataclasses import FrozenInstanceError, dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform, overload

Kind = TypeVar("Kind")


@overload
def frozen(kind: type[Kind], /) -> type[Kind]: ...
@overload
def frozen(*, kw_only: bool) -> Callable[[type[Kind]], type[Kind]]: ...
@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(kind: type[Kind] | None = None, /, *, kw_only: bool = False) -> Any:
    """As `dataclass(frozen=True, kw_only=kw_only)`."""

    def made(kind: type[Kind]) -> type[Kind]:
        for name, method in _SHARED.items():
            if vars(kind).get(name) is None:
                setattr(kind, name, method)
        return dataclass(eq=False, repr=False, kw_only=kw_only)(kind)

    return made if kind is None else made(kind)


def _set_once(self: Any, name: str, value: Any) -> None:
    if name in self.__dict__ or name not in self.__dataclass_fields__:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")
    self.__dict__[name] = value


def _refuse_deletion(self: Any, name: str) -> None:
    raise FrozenInstanceError(f"cannot delete field {name!r}")


def _compared(self: Any) -> tuple[Any, ...]:
    return tuple(getattr(self, one.name) for one in fields(self) if one.compare)


def _equals(self: Any, other: Any) -> Any:
    return _compared(self) == _compared(other) if type(other) is type(self) else NotImplemented


def _shown(self: Any) -> str:
    values = ", ".join(f"{one.name}={getattr(self, one.name)!r}" for one in fields(self) if one.repr)
    return f"{type(self).__qualname__}({values})"


_SHARED: dict[str, Callable[..., Any]] = {
    "__setattr__": _set_once,
    "__delattr__": _refuse_deletion,
    "__eq__": _equals,
    "__hash__": lambda self: hash(_compared(self)),
    "__repr__": _shown,
}
