"""HTML in which every string is text unless it was made here, and figures inside it."""

import base64
import html
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence

import matplotlib.style
from matplotlib.figure import Figure
from PIL import Image

from mpiopt.plot._style import SLATE
from mpiopt.system.text import printable

_DRAWING = {
    # The browser sets the labels, so they can be searched and any script that it has a font for will do.
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans"],
    "axes.edgecolor": SLATE,
}


class Html(str):
    """Markup that is safe as it stands."""


def join(parts: Iterable[object]) -> Html:
    """Put parts one after another, escaping all that are not markup."""
    return Html("".join(part if isinstance(part, Html) else _escaped(str(part)) for part in parts))


def tag(name: str, *children: object, **attributes: str) -> Html:
    """Make an element. An attribute's name may end in an underscore, as in `class_`."""
    listed = "".join(f' {key.rstrip("_")}="{_escaped(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def note(text: str) -> Html:
    """Make a remark of ours, in which backticks set off a command."""
    parts = [tag("code", part) if i % 2 else part for i, part in enumerate(text.split("`"))]
    return tag("p", *parts, class_="note")


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    """Make a table that scrolls by itself if it is large."""
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    heading = tag("thead", tag("tr", *(tag("th", cell) for cell in head)))
    return tag("div", tag("table", heading, tag("tbody", *body)), class_="table")


def figure(draw: Callable[[], Figure], caption: str) -> Html:
    """Draw a figure as SVG in Matplotlib's own style, whatever the user's settings, with a caption."""
    buffer = io.StringIO()
    with matplotlib.style.context(["default", _DRAWING]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        drawn = draw()
        # Left to itself, savefig would paint every cloud of dots twice, once only to find the layout.
        if layout := drawn.get_layout_engine():
            layout.execute(drawn)
        drawn.set_layout_engine(None)
        drawn.savefig(buffer, format="svg", dpi=130)
    svg = buffer.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
    # Inside a page, namespaces are implied and the numbered groups of two figures would clash.
    svg = re.sub(r"<svg[^>]*>", lambda found: re.sub(r' xmlns(:\w+)?="[^"]*"', "", found[0]), svg, count=1)
    svg = re.sub(r'<g id="[^"]*"', "<g", re.sub(r">\n\s*<", "><", svg))
    svg = re.sub(r'(<image [^>]*?href="data:image/png;base64,)([^"]*)', _smaller, svg)
    return tag("figure", Html(svg), tag("figcaption", caption))


def _smaller(found: re.Match[str]) -> str:
    """Give an embedded picture a palette, which makes a cloud of dots several times smaller."""
    buffer = io.BytesIO()
    with Image.open(io.BytesIO(base64.b64decode(found[2]))) as picture:
        picture.quantize(128, Image.Quantize.FASTOCTREE).save(buffer, "png")
    return found[1] + base64.b64encode(buffer.getvalue()).decode()


def _escaped(text: str) -> str:
    return html.escape("\n".join(map(printable, text.expandtabs().split("\n"))))
