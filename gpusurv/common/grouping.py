"""Work that is cheaper for many alike items at once."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_groups(
    items: Sequence[Item],
    kind: Callable[[Item], Hashable],
    function: Callable[[list[Item]], Sequence[Result]],
) -> list[Result]:
    """A result for each item, in their order. `function` is given all items of a kind at once."""
    groups: dict[Hashable, list[int]] = {}
    for index, item in enumerate(items):
        groups.setdefault(kind(item), []).append(index)
    found: dict[int, Result] = {}
    for group in groups.values():
        found.update(zip(group, function([items[index] for index in group]), strict=True))
    return [found[index] for index in range(len(items))]
