"""Printing tags true to scale, as PDF or PNG."""

import argparse
import io
import textwrap
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from .._common.errors import WaypostError
from .._common.files import write_atomic
from ..daemon._vision.prints import Print, extent
from ._common import printable, whole

_PAPERS = {
    "a4": (210.0, 297.0),
    "letter": (215.9, 279.4),
    "a3": (297.0, 420.0),
    "a2": (420.0, 594.0),
    "a1": (594.0, 841.0),
}
"""Width and height in millimetres, by ISO 216 and ANSI."""
_MM_PER_INCH = 25.4
"""By definition."""
_UNPRINTABLE = 6.0
"""Millimetres at each edge. A tag's white margin may lie there, but no ink."""
_INDENT = 15.0
"""Millimetres from the page's edge to the text."""
_TITLE, _NOTE = 5.0, 3.4
"""Type sizes, in millimetres."""
_RULER = 100.0
"""Millimetres: the bar by which the user checks the printer's scale."""
_MAX_PIXELS = 80_000_000
"""In a PNG, which bounds the memory that drawing takes."""


@dataclass(frozen=True)
class Sheet:
    """One page: its tags, and the text below them."""

    title: str
    prints: Sequence[Print]
    notes: Sequence[str] = ()


class _Text(NamedTuple):
    """A line of text on a page, in millimetres."""

    x: float
    baseline: float
    size: float
    text: str


@dataclass
class _Page:
    """In millimetres from the top left. A box is left, top, right and bottom."""

    width: float
    height: float
    boxes: list[tuple[float, float, float, float]] = field(default_factory=list)
    texts: list[_Text] = field(default_factory=list)


def add_sheet_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a .pdf or .png")
    parser.add_argument(
        "--paper", choices=_PAPERS, help="default: the smallest A size that the tag fits"
    )
    parser.add_argument("--dpi", type=whole, default=300, help="of a PNG (default: 300)")


def write_sheets(args: argparse.Namespace, sheets: Sequence[Sheet]) -> list[Path]:
    """One PDF with a page for each sheet, or one PNG each. Says what it wrote."""
    out: Path = args.out
    if out.suffix.lower() not in (".pdf", ".png"):
        raise WaypostError(f"{out} must end in .pdf or .png.")
    if not sheets:
        raise WaypostError("There are no tags to print.")
    paper, pages = _lay_out_all(sheets, args.paper)
    if out.suffix.lower() == ".pdf":
        files = {out: _pdf(pages)}
    elif len(pages) == 1:
        files = {out: _png(pages[0], args.dpi)}
    else:
        files = {
            out.with_stem(f"{out.stem}-{number}"): _png(page, args.dpi)
            for number, page in enumerate(pages, 1)
        }
    for path, data in files.items():
        write_atomic(path, data)
        print(f"Wrote {printable(str(path))}: print it on {paper.capitalize()} at 100 %.")
    return list(files)


def _lay_out_all(sheets: Sequence[Sheet], paper: str | None) -> tuple[str, list[_Page]]:
    choices = [paper] if paper else [name for name in _PAPERS if name != "letter"]
    for name in choices:
        pages = [page for sheet in sheets if (page := _lay_out(sheet, *_PAPERS[name]))]
        if len(pages) == len(sheets):
            return name, pages
    raise WaypostError(
        f"The tag does not fit on {choices[-1].capitalize()} with its white margin: "
        "choose a smaller size (in metres) or larger paper."
    )


def _lay_out(sheet: Sheet, width: float, height: float) -> _Page | None:
    left, bottom, right, top = (1000 * edge for edge in extent(sheet.prints))
    page = _Page(width, height)
    x, y = (width - left - right) / 2, 20 + top
    for each in sheet.prints:
        page.boxes += _ink(each, x, y)
    page.texts.append(_Text(width / 2 - 6, 15, _TITLE, "TOP"))
    # Two ticks point at the sheet's origin, which is what its pose refers to.
    foot = y - bottom
    page.boxes += [(x - 0.2, foot, x + 0.2, foot + 4)]
    if x + left >= _UNPRINTABLE + 2:
        page.boxes += [(_UNPRINTABLE, y - 0.2, min(x + left, _UNPRINTABLE + 8), y + 0.2)]
    foot += 6
    for text, size in ((sheet.title, _TITLE), *((note, _NOTE) for note in sheet.notes)):
        for line in textwrap.wrap(printable(text), int((width - 2 * _INDENT) / (0.56 * size))):
            foot += 1.4 * size
            page.texts.append(_Text(_INDENT, foot, size, line))
    page.boxes.append((_INDENT, foot + 4, _INDENT + _RULER, foot + 5.5))
    page.texts.append(_Text(_INDENT + _RULER + 3, foot + 6, _NOTE, "This bar must measure 100 mm."))
    inked = min(box[0] for box in page.boxes), max(box[2] for box in page.boxes)
    fits = right - left <= width and inked[0] >= _UNPRINTABLE and inked[1] <= width - _UNPRINTABLE
    return page if fits and foot + 7 <= height - _UNPRINTABLE else None


def _ink(tag: Print, x: float, y: float) -> Iterator[tuple[float, float, float, float]]:
    cell = 1000 * tag.cell
    left, top = x + 1000 * (tag.right - tag.size / 2), y - 1000 * (tag.up + tag.size / 2)
    for row, cells in enumerate(tag.cells.tolist()):
        start = 0
        for black, run in groupby(cells):
            end = start + len(list(run))
            if black:
                yield (
                    left + start * cell,
                    top + row * cell,
                    left + end * cell,
                    top + (row + 1) * cell,
                )
            start = end


def _png(page: _Page, dpi: int) -> bytes:
    from PIL import Image, ImageDraw, ImageFont

    scale = dpi / _MM_PER_INCH
    if not 72 <= dpi <= 2400 or page.width * page.height * scale**2 > _MAX_PIXELS:
        raise WaypostError(f"--dpi must be at least 72, and give at most {_MAX_PIXELS:,} pixels.")
    picture = Image.new("L", (round(page.width * scale), round(page.height * scale)), 255)
    for box in page.boxes:
        left, top, right, bottom = (round(edge * scale) for edge in box)
        picture.paste(0, (left, top, right, bottom))
    draw = ImageDraw.Draw(picture)
    for x, baseline, size, text in page.texts:
        font = ImageFont.load_default(size * scale)
        draw.text((x * scale, baseline * scale), text, 0, font, anchor="ls")
    file = io.BytesIO()
    picture.save(file, "PNG", dpi=(dpi, dpi))
    return file.getvalue()


def _pdf(pages: Sequence[_Page]) -> bytes:
    """Rectangles and Helvetica are all it takes, so the file is written here."""
    point = 72 / _MM_PER_INCH
    kids = " ".join(f"{4 + 2 * index} 0 R" for index in range(len(pages)))
    objects = [
        b"<</Type/Catalog/Pages 2 0 R/ViewerPreferences<</PrintScaling/None>>>>",
        f"<</Type/Pages/Kids[{kids}]/Count {len(pages)}>>".encode(),
        b"<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>",
    ]
    for page in pages:
        steps = [f"{point:.6f} 0 0 {point:.6f} 0 0 cm"]
        for left, top, right, bottom in page.boxes:
            corner = f"{left:.4f} {page.height - bottom:.4f}"
            steps.append(f"{corner} {right - left:.4f} {bottom - top:.4f} re")
        steps.append("f")
        for x, baseline, size, text in page.texts:
            letters = text.encode("cp1252", errors="replace").hex()
            steps.append(
                f"BT /F {size} Tf {x:.2f} {page.height - baseline:.2f} Td <{letters}> Tj ET"
            )
        content = zlib.compress("\n".join(steps).encode())
        objects += [
            f"<</Type/Page/Parent 2 0 R/Resources<</Font<</F 3 0 R>>>>/Contents {len(objects) + 2} "
            f"0 R/MediaBox[0 0 {page.width * point:.3f} {page.height * point:.3f}]>>".encode(),
            b"<</Length %d/Filter/FlateDecode>>\nstream\n%s\nendstream" % (len(content), content),
        ]
    file, index = bytearray(b"%PDF-1.6\n%\xe2\xe3\xcf\xd3\n"), [b"0000000000 65535 f \n"]
    for number, body in enumerate(objects, 1):
        index.append(b"%010d 00000 n \n" % len(file))
        file += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    trailer = b"trailer\n<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (
        len(index),
        len(file),
    )
    return bytes(file) + b"xref\n0 %d\n" % len(index) + b"".join(index) + trailer
