"""One self-contained HTML page: headings, text, tables and figures, with no script and no link.

Everything given to a `Page` is text and is escaped. matplotlib is imported only for a figure.
"""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agent.errors import AgentError
from agent.outputs import whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Told apart with the common kinds of colour blindness. Red is for the abnormal alone.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#c1272d", "#8a8f98"
COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", "#000000", "#d9c400", GREY)

_WIDTH_IN = 10.0
_DOTS_PER_INCH = 150  # sharp on a dense screen and on paper
_PLOT_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a column may well be called "cost $/t in $"
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, GREY]})",
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
}
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2228; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: .2rem; line-height: 1.2 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5d9de; break-after: avoid }
.subtitle, figcaption, caption { color: #59616b }
.notice { border-left: 4px solid #e69f00; background: #fdf6e7; padding: .3rem .8rem }
.wide, pre { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
caption { text-align: left; white-space: nowrap }
th, td { padding: .2rem 1.4rem .2rem 0; text-align: left; vertical-align: top }
tbody th { white-space: nowrap }
thead th { border-bottom: 1px solid #8a8f98 }
tbody tr + tr { border-top: 1px solid #eceef1 }
.number { text-align: right }
figure { margin: 1.2rem 0; break-inside: avoid }
img { width: 100% }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def require_matplotlib() -> None:
    """Call this before long work whose result is a page with figures."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        raise AgentError(
            "reports need matplotlib, which is not installed; "
            "in cfbmon's folder, with its environment's pip, run `pip install '.[report]'`"
        ) from error


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts = [_tag("h1", title)]
        if subtitle:
            self._parts.append(_tag("p", subtitle, "subtitle"))

    def section(self, heading: str) -> None:
        self._parts.append(_tag("h2", heading))

    def text(self, paragraph: str) -> None:
        self._parts.append(_tag("p", paragraph))

    def notice(self, paragraph: str) -> None:
        """A paragraph that the reader should not miss."""
        self._parts.append(_tag("p", paragraph, "notice"))

    def facts(self, pairs: Iterable[tuple[str, object]]) -> None:
        """A name and its value on each line."""
        rows = (f"<tr>{_tag('th', name)}{_tag('td', value)}</tr>" for name, value in pairs)
        self._parts.append(f"<table><tbody>{''.join(rows)}</tbody></table>")

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = ""
    ) -> None:
        """Cells show as `str` gives them. A column of numbers is set to the right."""
        cells = [[str(cell) for cell in row] for row in rows]
        styles = [_column_style([row[k] for row in cells]) for k in range(len(header))]

        def line(tag: str, row: Sequence[str]) -> str:
            tags = (_tag(tag, cell, style) for cell, style in zip(row, styles, strict=True))
            return f"<tr>{''.join(tags)}</tr>"

        self._parts.append(
            f'<div class="wide"><table>{_tag("caption", caption) if caption else ""}'
            f"<thead>{line('th', header)}</thead>"
            f"<tbody>{''.join(line('td', row) for row in cells)}</tbody></table></div>"
        )

    def listing(self, caption: str, text: str) -> None:
        """A file's text, folded away until the reader opens it."""
        self._parts.append(f"<details>{_tag('summary', caption)}{_tag('pre', text)}</details>")

    @contextmanager
    def figure(self, caption: str, height_in: float = 3.2) -> Iterator[Figure]:
        """Yields a page-wide matplotlib figure. Do all drawing inside the `with` block."""
        require_matplotlib()
        import matplotlib
        from matplotlib.figure import Figure

        picture = io.BytesIO()
        with matplotlib.rc_context(_PLOT_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
            figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
            yield figure
            figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
        image = f'<img alt="{escape(caption)}" src="{source}">'
        self._parts.append(f"<figure>{image}{_tag('figcaption', caption)}</figure>")

    def html(self) -> str:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f"{_tag('title', self._title)}<style>{_CSS}</style>"
        )
        body = "\n".join(self._parts)
        return (
            f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )

    def write(self, path: Path) -> None:
        with whole_file(path) as file:
            file.write(self.html().encode(errors="replace"))


def _tag(name: str, content: object, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{escape(str(content))}</{name}>"


def _column_style(cells: Sequence[str]) -> str:
    firsts = [word.rstrip("%").replace(",", "") for cell in cells for word in cell.split()[:1]]
    try:
        return "number" if [float(word) for word in firsts if word != "–"] else ""
    except ValueError:
        return ""
