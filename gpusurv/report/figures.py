"""What all plots share. Figures are made without pyplot, so no screen or global state is needed."""

import contextlib
import functools
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import matplotlib
from matplotlib import dates, font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text

from gpusurv.common import files
from gpusurv.common.errors import warn
from gpusurv.common.text import printable, some

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000", "#8c6d31", "#999999")
ALARM, QUIET = "#d55e00", "#8a949e"


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """A dollar sign in a stream's name is a dollar sign."""
    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": matplotlib.cycler(color=COLOURS),  # type: ignore[attr-defined]
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "lines.markersize": 3.5,
        "svg.hashsalt": "gpusurv",
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def grid(
    rows: int, columns: int, height: float, width: float = 9, **sharing: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), dpi=120, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def label(text: object, longest: int = 80) -> str:
    shown = printable(text)
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return f" {shown}" if shown.startswith("_") else shown  # Legends hide what starts with _.


def date_axis(axes: Any) -> None:
    locator = dates.AutoDateLocator(minticks=3)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def log_axis(axes: Any) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_formatter("")


def rendered(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with styled():
        figure.savefig(content, format=kind)
    return content.getvalue()


def save(figure: Figure, path: files.PathLike) -> None:
    files.write_output(path, rendered(figure, files.plot_format(path)))


def save_pages(figures: Iterable[Figure], path: files.PathLike) -> Figure:
    """As one PDF. Returns the first."""
    from matplotlib.backends.backend_pdf import PdfPages

    content, first = io.BytesIO(), None
    with PdfPages(content) as pages:
        for figure in figures:
            first = first or figure
            pages.savefig(with_fonts(figure))
    files.write_output(path, content.getvalue())
    assert first is not None
    return first


@functools.lru_cache(maxsize=4096)
def _family_with(letter: str) -> str | None:
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    for font in sorted(
        fonts,
        key=lambda font: (font.name != "DejaVu Sans", font.weight != 400, font.style != "normal"),
    ):
        with contextlib.suppress(RuntimeError, OSError):
            if ft2font.FT2Font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None


def with_fonts(figure: Figure) -> Figure:
    """Gives other scripts an installed font that has them, and says where there is none."""
    lacking = []
    for text in figure.findobj(Text):
        families = {_family_with(letter) for letter in text.get_text() if not letter.isascii()}
        text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, families))])
        lacking += [text.get_text()] * (None in families)
    if lacking:
        warn(
            f"no installed font has all the letters of {some(dict.fromkeys(lacking), 5)}, so the "
            "plot shows boxes; install one such as Noto Sans, or use the HTML report"
        )
    return figure


def limits_by_period(limits: Sequence[float]) -> Figure:
    figure, ((axes,),) = grid(1, 1, 4.5)
    axes.step(range(1, len(limits) + 1), limits, where="mid")
    axes.set(xlabel="period", ylabel="limit")
    return figure
