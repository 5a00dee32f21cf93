"""How a dataclass of options becomes part of a command."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

from typer import Option

from gpusurv.common import files

Texts = list[str] | None
_READ = ("counts", "design", "study", "holidays", "places", "neighbours")
_WRITTEN = ("output", "csv", "plot", "report", "checkpoint")


class Group:
    def given(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if v is not None and v != []}


def _is_group(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Group)


def _options(function: Any) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if _is_group(parameter.annotation):
            yield from _options(parameter.annotation)
        else:
            yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _call(function: Any, values: dict[str, Any]) -> Any:
    return function(
        **{
            name: _call(p.annotation, values) if _is_group(p.annotation) else values[name]
            for name, p in inspect.signature(function).parameters.items()
        }
    )


def _inputs(values: dict[str, Any]) -> Iterator[Any]:
    for value in map(values.get, _READ):
        yield from value if isinstance(value, list | tuple) else [value]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer each group's fields as options, checks the files that it is to write, and
    hands the command the groups."""

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        if values.get("plot"):
            files.plot_format(values["plot"])
        if "counts" in values:
            values["counts"] = values["counts"] or None  # No file may come as an empty list.
        files.check_outputs(map(values.get, _WRITTEN), _inputs(values))
        with files.failures_put_off():
            _call(command, values)

    parameters = list(_options(command))
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in parameters}
    return flat


def text(help: str, metavar: str = "TEXT") -> Any:
    return Option(help=help, metavar=metavar, show_default=False)


def switch(name: str, help: str) -> Any:
    return Option(name, help=help, show_default=False)
