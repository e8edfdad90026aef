"""A plot as SVG text, which is the same for the same plot: in any thread, and under any user's style."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from rpgcm_cvx.views.plots.settings import default_settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Text stays text, so the browser finds a font for any script; the salt makes equal plots equal files.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "rpgcm-cvx", "axes.spines.top": False}
#: Shapes and dingbats, which Matplotlib's font has and which are nearly as wide as a Chinese character.
_SYMBOLS = range(0x25A0, 0x2900)


def svg_of(draw: Callable[["Axes"], object], width: float, height: float) -> str:
    """What ``draw`` puts on new axes. The size is in inches, and the legend adds to the height."""
    image = io.StringIO()
    with default_settings(_STYLE):
        from matplotlib.figure import Figure

        figure = Figure((width, height), layout="constrained")
        ax = figure.subplots()
        draw(ax)
        originals = _replace_missing_glyphs(figure)
        if (legend := ax.get_legend()) is not None:
            figure.set_figheight(height + legend.get_window_extent().height / figure.dpi - 0.25)
        metadata = dict.fromkeys(["Date", "Creator", "Type", "Format"])
        figure.savefig(image, format="svg", dpi=200, metadata=metadata)
    return image.getvalue().translate(originals)


def _replace_missing_glyphs(figure: "Figure") -> dict[int, int]:
    """Put symbols in place of the characters that the font lacks, and return the way back.

    Matplotlib only measures these characters, but would warn of each, and a warning cannot be switched off
    for one thread alone.
    """
    from matplotlib.font_manager import FontProperties, findfont, get_font
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if not texts:
        return {}
    used = {ord(char) for text in texts for char in text.get_text() if not char.isascii()}
    present = get_font(findfont(FontProperties())).get_charmap()
    spare = (code for code in _SYMBOLS if code in present and code not in used)
    stand_ins = dict(zip(sorted(used - present.keys()), spare, strict=False))
    for text in texts:
        text.set_text(text.get_text().translate(stand_ins))
    return {stand_in: code for code, stand_in in stand_ins.items()}
