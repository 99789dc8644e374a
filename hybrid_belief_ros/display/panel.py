"""The view as a picture of text and bars, which stays put in one of rviz2's Image displays."""

import math
import textwrap
import time
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from ..messages import style
from ..messages.fields import Fields
from .view import View, remarks, shortened

WIDTH, HEIGHT = 460, 800
_MARGIN, _ROW, _BAR = 10, 18, 70  # In pixels.
_COLUMNS = 62  # Characters in a line of plain text.
_WARNING_LINES, _LEGEND_ROWS = 4, 3


@cache
def _font(size: int, is_bold: bool) -> ImageFont.FreeTypeFont:
    """Matplotlib ships DejaVu Sans, so no font need be installed. Importing it would be slow."""
    spec = find_spec("matplotlib")
    assert spec is not None
    folder = Path(spec.origin or "").parent / "mpl-data" / "fonts" / "ttf"
    name = f"DejaVuSans{'-Bold' * is_bold}.ttf"
    # Debian's matplotlib has its fonts among the system's, where Pillow finds them by name.
    return ImageFont.truetype(str(folder / name) if (folder / name).is_file() else name, size)


class _Page:
    """An image that is filled row by row from the top."""

    def __init__(self) -> None:
        self.image = Image.new("RGB", (WIDTH, HEIGHT), "white")
        self.pen, self.y = ImageDraw.Draw(self.image), 0

    def write(
        self,
        words: str,
        x: int = _MARGIN,
        colour: str = style.INK,
        size: int = 13,
        is_bold: bool = False,
        right: int = WIDTH - _MARGIN,
    ) -> None:
        """On the current row. What would pass `right` is cut."""
        font, words = _font(size, is_bold), shortened(words, 200)
        while len(words) > 1 and x + font.getlength(words) > right:
            words = f"{words[:-2]}…"
        self.pen.text((x, self.y), words, colour, font)

    def line(self, words: str, colour: str = style.INK) -> None:
        self.write(words, colour=colour)
        self.y += _ROW

    def heading(self, words: str) -> None:
        self.y += 8
        self.pen.line([_MARGIN, self.y, WIDTH - _MARGIN, self.y], style.TRACK)
        self.y += 5
        self.write(words, size=14, is_bold=True)
        self.y += _ROW + 3

    def bar(self, parts: Sequence[tuple[float, str]], x: int = _MARGIN, length: int = _BAR) -> None:
        for start, end, colour in style.stacked(parts):
            self.pen.rectangle(
                [x + start * length, self.y + 3, x + end * length, self.y + 13], colour
            )


def draw_panel(view: View) -> Fields:
    """The fields of a sensor_msgs/Image, without its header."""
    page = _Page()
    _status(page, view)
    _hypotheses(page, view)
    _objects(page, view)
    _key(page)
    layout = {"width": WIDTH, "height": HEIGHT, "encoding": "rgb8", "step": 3 * WIDTH}
    return layout | {"data": page.image.tobytes()}


def _status(page: _Page, view: View) -> None:
    headline, colour = view.headline
    page.pen.rectangle([0, 0, WIDTH, 32], colour)
    page.y = 5
    page.write(headline, colour="white", size=18, is_bold=True)
    if 0 < view.belief.stamp < math.inf:  # If this stands still, no input is being taken.
        page.y = 8
        page.write(
            time.strftime("%H:%M:%S", time.localtime(view.belief.stamp)), WIDTH - 80, "white"
        )
    page.y = 38
    words = list(view.status.warnings)
    if view.location.lost and view.location.rivals:
        words = [f"the likeliest pose has {style.percent(view.location.probability)} so far"]
        words += [each for each in view.status.warnings if "is lost" not in each]
    for each in textwrap.wrap("; ".join(words), _COLUMNS, max_lines=_WARNING_LINES):
        page.line(each, colour)


def _hypotheses(page: _Page, view: View) -> None:
    """The best is spelt out where the others differ from it, and each other by its differences."""
    belief, (bound, cover) = view.belief, view.bound
    page.heading(bound.capitalize())
    if not belief.objects or not view.classes:
        page.line(cover, style.PALE_INK)
        return
    lower, upper = belief.pruned_mass_lower, belief.pruned_mass_upper
    page.bar([(lower, style.PRUNED), (upper - lower, style.PERHAPS_PRUNED)])
    page.write(cover, _MARGIN + _BAR + 8)
    page.y += _ROW
    shown = view.hypotheses
    page.heading(f"Best {len(shown)} of {len(belief.hypotheses)} retained hypotheses")
    for each in shown:
        best, lower, upper = shown[0], each.probability_lower, each.probability_upper
        if each is best:
            places = view.disputed or range(len(belief.objects))
        else:
            places = [n for n in view.disputed if each.classes[n] != best.classes[n]]
        named = ", ".join(f"{shortened(belief.objects[n], 12)}: {each.classes[n]}" for n in places)
        page.bar([(lower, style.INK), (upper - lower, style.NEUTRAL)])
        page.write(style.percent_between(lower, upper), _MARGIN + _BAR + 8, right=160)
        if each is best:
            page.write(named, 160)
        else:
            page.write(f"but {named}", 160, style.DISPUTED)
        page.y += _ROW


def _objects(page: _Page, view: View) -> None:
    """Draws a row for each object. The rows show the class colours, and so are the legend too."""
    room = (HEIGHT - page.y - 34) // _ROW - _LEGEND_ROWS
    doubt = {each.object_id: each.probabilities.max(initial=0.0) for each in view.named}
    kept = set(sorted(doubt, key=doubt.__getitem__)[:room])  # The surest ones give way.
    page.heading("Class beliefs of nearby objects")
    for each in (each for each in view.named if each.object_id in kept):
        page.write(shortened(each.object_id, 8), right=72)
        if named := [f"{shortened(c, 14)} {style.percent(p)}" for c, p in view.likeliest(each)]:
            page.bar(view.shares(each), 74, 50)
            page.write(named[0], 130, right=258)
        page.write(", ".join([*named[1:], *remarks(each)]), 260, style.PALE_INK)
        page.y += _ROW


def _key(page: _Page) -> None:
    page.y = HEIGHT - _LEGEND_ROWS * _ROW + 8
    page.pen.line([_MARGIN, page.y - 3, WIDTH - _MARGIN, page.y - 3], style.TRACK)
    rows = (
        (("○", "covered by the bound", style.INK), ("◯", "hypotheses differ", style.DISPUTED)),
        (("□", "a loop closed here", style.PALE_INK), ("—", "a track may be this", style.OPEN)),
    )
    for row in rows:
        for x, (symbol, meaning, colour) in zip((_MARGIN, WIDTH // 2), row, strict=True):
            page.write(symbol, x, colour, is_bold=True)
            page.write(meaning, x + 22, style.PALE_INK)
        page.y += _ROW
