"""Help that lists a command's options under headings."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from typer.core import TyperCommand

# Each heading with its parameters: by name, or as a dataclass of options. A parameter that is named
# twice stands under its first heading, so a few can be drawn out of a group.
Sections = Mapping[str, Iterable[Any]]


def _names(entries: Iterable[Any]) -> Iterable[str]:
    for entry in entries:
        if isinstance(entry, str):
            yield entry
        else:
            yield from (field.name for field in dataclasses.fields(entry))


def in_sections(own_sections: Sections, shared: Sections) -> type[TyperCommand]:
    """The class for a command's help. Its own sections come first, then the options that are in no
    section, and then the sections that many commands share."""
    later = {heading: entries for heading, entries in shared.items() if heading not in own_sections}
    in_later = {name for entries in later.values() for name in _names(entries)}

    class Command(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            left = {parameter.name: parameter for parameter in self.get_params(ctx)}
            arguments = [name for name, one in left.items() if one.param_type_name == "argument"]
            loose = [name for name in left if name not in in_later and name != "help"]
            every = {"Arguments": arguments, **own_sections, "Options": loose, **later}
            every["Help"] = ["help"]
            for heading, entries in every.items():
                own = [left.pop(name) for name in _names(entries) if name in left]
                if records := list(filter(None, (one.get_help_record(ctx) for one in own))):
                    with formatter.section(heading):
                        formatter.write_dl(records)

    return Command
