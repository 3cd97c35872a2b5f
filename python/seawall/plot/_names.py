"""Users' names in pictures. Whatever they hold, they are drawn as the text that they are."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from seawall._base.extras import require
from seawall._base.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer name would leave no room for the picture.
_LONGEST_IN_LEGEND = 40


def write(text: Any, name: Any) -> None:
    """Set a matplotlib Text: no formula between dollar signs, and a font that has the letters."""
    shown = printable(name)
    text.set(text=shown, parse_math=False, usetex=False)
    if not shown.isascii():
        text.set_fontfamily([*text.get_fontfamily(), *_fonts_for(frozenset(shown))])


def write_ticks(ax: "Axes", places: Any, names: Iterable[Any], **style: Any) -> None:
    shown = list(map(printable, names))
    ax.set_xticks(places, shown, **style)
    for text, name in zip(ax.get_xticklabels(), shown, strict=True):
        write(text, name)


def with_legend(ax: "Axes", *, reverse: bool = False) -> "Axes":
    """Beside the picture. Matplotlib's own would leave out a name that begins with "_"."""
    drawn = {*ax.lines, *ax.collections}
    handles = [
        artist
        for artist in ax.get_children()
        if artist in drawn and not re.fullmatch(r"_child\d+|_nolegend_|", str(artist.get_label()))
    ]
    if reverse:
        handles.reverse()
    if handles:
        blanks = [" "] * len(handles)
        legend = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            name = str(handle.get_label())
            is_long = len(name) > _LONGEST_IN_LEGEND
            write(text, name[: _LONGEST_IN_LEGEND - 1] + "…" if is_long else name)
    return ax


@lru_cache(maxsize=256)
def _fonts_for(letters: frozenset[str]) -> tuple[str, ...]:
    """Installed fonts for the letters that the default font lacks."""
    fonts = require("matplotlib.font_manager")

    def lacking(path: str, wanted: frozenset[str]) -> frozenset[str]:
        font = fonts.get_font(path)
        return frozenset(letter for letter in wanted if not font.get_char_index(ord(letter)))

    letters, found = lacking(fonts.findfont(fonts.FontProperties()), letters), []
    for entry in fonts.fontManager.ttflist:
        if not letters:
            break
        # Last Resort has a box for every letter.
        if entry.style == "normal" and not entry.name.startswith("Last Resort"):
            try:
                left = lacking(entry.fname, letters)
            except (OSError, RuntimeError):  # removed since matplotlib listed it, or unreadable
                continue
            if left != letters:
                letters = left
                found.append(entry.name)
    return tuple(found)
