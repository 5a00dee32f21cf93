"""All that a program can have been written against, as lines of text.

answers/surface-COMMIT.txt holds this for each release. To add one, run this file in an empty folder
with that release installed: `python surface.py > surface-COMMIT.txt`.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shutil
import warnings

import typer

import gpusurv as gs
from gpusurv.cli import app, main

_SMALL = "--replications 300 --json"
_HISTORY = "counts.csv --until 2024-12-31"
_MODEL = "--model poisson:mean=4"
COMMANDS = {
    "inspect": "inspect counts.csv --json",
    "baseline": f"baseline {_HISTORY} --json",
    "calibrate": f"calibrate {_HISTORY} --arl0 52 -o default.json {_SMALL}",
    "calibrate-named": f"calibrate {_HISTORY} --chart cusum --arl0 52 {_SMALL}",
    "calibrate-each": f"calibrate two.csv --count * --until 2024-12-31 --arl0 52 {_SMALL}",
    "calibrate-multi": f"calibrate {_MODEL} --chart cusum --chart ewma --arl0 52 {_SMALL}",
    "monitor": "monitor default.json counts.csv --json",
    "backtest": f"backtest counts.csv --arl0 52 --years 4 {_SMALL}",
    "arl": f"arl {_MODEL} --chart cusum:limit=2 --shift 1,2 {_SMALL}",
    "arl-outbreak": f"arl {_MODEL} --chart cusum:limit=2 --outbreak peak=4,duration=3 {_SMALL}",
    "compare": f"compare {_MODEL} --chart cusum --chart ewma --arl0 30 --shift 2 {_SMALL}",
    "tune": f"tune {_MODEL} --chart cusum --arl0 30 --shift 2 --values 0.5,1 {_SMALL}",
    "delivered": f"delivered {_MODEL} --fit poisson --n0 50 --samples 2 --arl0 30 {_SMALL}",
    "window": f"window {_HISTORY} --windows 8,12 --json",
}
# Keys below these are named after the fitted terms, which a better fit may change.
_NAMED_BY_THE_FIT = ("coefficients", "errors")


def _arguments(name, function):
    """Those that may be given by position are listed with it."""
    with contextlib.suppress(ValueError):  # An exception has no signature.
        for place, own in enumerate(inspect.signature(function).parameters.values()):
            if own.kind is own.POSITIONAL_OR_KEYWORD:
                yield f"{name}({place}: {own.name})"
            if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY):
                yield f"{name}({own.name}=)"


def names():
    for name in gs.__all__:
        thing = getattr(gs, name)
        yield name
        if callable(thing):
            yield from _arguments(name, thing)
        if inspect.isclass(thing):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for attribute in {*dir(thing), *(field.name for field in fields)}:
                if not attribute.startswith("_"):
                    yield f"{name}.{attribute}"


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"gpusurv {name} {flag}" for flag in option.opts + option.secondary_opts)


def _keys(value, path):
    yield path
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")
    elif isinstance(value, dict) and not path.endswith(_NAMED_BY_THE_FIT):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{key}")


def keys():
    shutil.copy(gs.example_path(), "counts.csv")
    counts = gs.read_counts("counts.csv").iloc[:, 0]
    other = counts.to_numpy()[::-1].copy()
    other[100:110] *= 5  # So that the list of past epidemics has an entry.
    counts.to_frame("a").assign(b=other).to_csv("two.csv")
    for name, words in COMMANDS.items():
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
            main(words.split())
        yield from _keys(json.loads(out.getvalue()), f"{name} --json: ")
    rows = gs.monitor("default.json", "counts.csv")
    yield from (f"monitor()[{column!r}]" for column in rows)
    yield from (f"monitor().attrs[{key!r}]" for key in rows.attrs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(*sorted({*names(), *flags(), *keys()}), sep="\n")
