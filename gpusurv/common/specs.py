"""Models and charts as plain data: a kind and its keywords."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from gpusurv.common import checks, nesting
from gpusurv.common.errors import InputError

_LAST = ("side", "warning", "run", "mixed_runs", "limit")


@dataclasses.dataclass(frozen=True)
class Spec:
    """A frozen dataclass that files and the command line know by its `kind`."""

    kind: ClassVar[str]
    noun: ClassVar[str]
    kinds: ClassVar[dict[str, Any]]  # One registry for models and one for charts.

    estimated: ClassVar[tuple[str, ...]] = ()  # Keywords that `describe` leaves out.

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls.kind = kind
            cls.kinds[kind] = cls

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        """Python's own error for a mistyped keyword would not say which ones there are."""
        for name in keywords.keys() - cls.__dataclass_fields__.keys():
            known = inspect.signature(cls.__init__).parameters
            if not any(own.kind is own.VAR_KEYWORD for own in known.values()):
                try:
                    checks.choice(f"{cls.__name__} keyword", name, list(known)[1:])
                except InputError as error:
                    raise TypeError(str(error)) from None
        return super().__new__(cls)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def to_dict(self) -> dict[str, Any]:
        """The kind and every keyword that is set, as JSON types."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        kept = {name: _plain(name, value) for name, value in values.items() if value is not None}
        return {"kind": self.kind, **kept}

    @classmethod
    def from_dict(cls, data: Any) -> Self:
        """The inverse of `to_dict`."""
        if not isinstance(data, Mapping) or "kind" not in data:
            raise InputError(f"a {cls.noun} needs a kind: one of {', '.join(cls.kinds)}")
        nesting.check(f"the {cls.noun}", data)
        kind = cls.kinds[checks.choice(cls.noun, data["kind"], cls.kinds)]
        return kind._from_keywords({name: value for name, value in data.items() if name != "kind"})

    @classmethod
    def _from_keywords(cls, given: Mapping[str, Any]) -> Any:
        fields = {field.name: field for field in dataclasses.fields(cls)}
        keywords = {
            checks.choice(f"{cls.kind} keyword", name, fields): cls._nested(value)
            for name, value in given.items()
        }
        for name, field in fields.items():
            if field.default is dataclasses.MISSING and name not in keywords:
                raise InputError(f"{cls.kind} needs {name}=")
        return cls(**keywords)

    @classmethod
    def _nested(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return cls.from_dict(value)
        if isinstance(value, list):
            return [cls._nested(item) for item in value]
        return value

    def describe(self, *, omit: tuple[str, ...] = ()) -> str:
        """A short form in the command line's syntax, without the defaults."""
        shown = [
            f"{field.name}={brief(value)}"
            for field in sorted(dataclasses.fields(self), key=lambda field: field.name in _LAST)
            if field.name not in omit + self.estimated
            and (value := getattr(self, field.name)) is not None
            and value != field.default
        ]
        return self.kind + (":" + ",".join(shown) if shown else "")


def _plain(name: str, value: Any) -> Any:
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, tuple):
        return [item if isinstance(item, float) else _plain(name, item) for item in value]
    if callable(value):
        raise InputError(f"{name} is a Python function, which cannot be saved in a file")
    return value


def brief(value: Any) -> str:
    if isinstance(value, Spec):
        return f"({value.describe(omit=('limit',))})"
    if isinstance(value, tuple):
        if len(value) > 6 or any(isinstance(item, tuple) for item in value):
            return f"[{len(value)} values]"
        return "[" + ",".join(map(brief, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.{7 if abs(value) < 1000 else 12}g}"  # A large value may lie near another.
    return str(getattr(value, "__name__", value))
