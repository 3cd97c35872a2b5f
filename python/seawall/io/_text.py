"""Bytes of delimited text to rows of cells: the encoding and the separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator

from seawall.io._dates import is_date
from seawall.io._numbers import is_missing, is_number
from seawall.io._options import either, spell
from seawall.io._reading import Reading, Row, quote

MAX_TEXT_CELLS = 50_000_000

_NONE = "\0"  # never occurs in text that is accepted
_SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": _NONE}
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]")
# Western text has accents here and there; other alphabets have whole runs of high bytes. The last
# pattern is an accented letter in UTF-8, in a file that is then only partly so.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{3}|[\xa1-\xff]{4}|(?:[\x81-\x9f].){2}|[\x81\x8d\x8f\x90\x9d]|\xc3[\xa1-\xbf]"
)


def text_rows(data: bytes, reading: Reading) -> list[Row]:
    text = visible(_decode(data, reading))
    if _NONE in text:
        raise reading.error("this is not text, a workbook, Parquet or .npy: it has NUL bytes")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip()[:1] in ("<", "{", "[") and text.rstrip()[-1] in ">}]":
        raise reading.error("this looks like HTML, XML or JSON; save the table as CSV")
    declared = re.match(r'"?sep=(.)"?.*', text)
    if declared:
        text = text[declared.end() :]
    given = reading.options["separator"] or (declared and declared[1])
    separator = given.replace("\\t", "\t") if given else _find_separator(text, reading)
    separator = _SEPARATORS.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise reading.error(f"separator must be one character, tab, space or none, not {given!r}")
    reading.separator = separator
    if text.count("\n") + (separator != " ") * text.count(separator) > MAX_TEXT_CELLS:
        raise reading.error(f"text is limited to {MAX_TEXT_CELLS:,} cells; use Parquet or .npy")
    rows: list[Row] = []
    try:
        rows.extend(_split(text, separator, strict=True))
    except csv.Error as error:
        line = rows[-1].line + 1 if rows else 1
        raise reading.error(
            f"cannot split {reading.at(line)} into cells; is a quotation mark open? ({error})"
        ) from None
    return rows


def visible(text: str) -> str:
    text = text.replace("\x1a", "")  # the end-of-file mark of DOS
    return text if text.isascii() else _INVISIBLE.sub("", text)


def clean(cell: str) -> str:
    """A cell without its padding, and without the marks that keep it text in a spreadsheet."""
    cell = cell.strip()
    if cell.startswith(("'", '="')):
        if quoted := re.fullmatch(r"""="(.*)"|'([^'=+@].*)\'""", cell):
            return (quoted[1] or quoted[2] or "").strip()
        if re.match(r"'+\s*[-=+@\d]", cell):
            return cell[1:].strip()
    return cell


def cleaner(text: str) -> Callable[[str], str]:
    """`clean`, or something quicker that does the same for the cells of this text."""
    return clean if "'" in text or "=" in text else str.strip


def _split(text: str, separator: str, *, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    tidy = cleaner(text)
    line = 1
    for cells in reader:
        # An open quotation mark swallows the lines that follow, rows of numbers included.
        if strict and reader.line_num > line and re.search(r"\n\d[^\n]*\d\n", "".join(cells)):
            raise csv.Error(f"the cell runs on to line {reader.line_num}")
        yield Row(line, list(map(tidy, cells)))
        line = reader.line_num + 1


def _decode(data: bytes, reading: Reading) -> str:
    encoding = reading.options["encoding"] or marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        start = data.rfind(b"\n", 0, error.start) + 1
        sample = data[max(start, error.start - 20) : error.start + 20].splitlines()[0]
        if encoding or _NOT_WESTERN.search(data):
            raise reading.error(
                f"{reading.at(line)} is not {encoding or 'UTF-8 or Western European'} text: "
                f"{sample!r}; name the encoding, such as {either('encoding', 'cp1251', 'cp932')}"
            ) from None
        reading.note(
            f"the text is not UTF-8, so read it as Windows-1252: {reading.at(line)} has "
            f"{quote(sample.decode('cp1252'))}; if that is garbled, name the encoding, such as "
            f"{spell('encoding', 'cp1250')}"
        )
        reading.encoding = "cp1252"
        return data.decode("cp1252")
    except (LookupError, ValueError):
        raise reading.error(f"there is no text encoding {encoding!r}") from None
    if encoding and not reading.options["encoding"]:
        reading.note(f"the encoding is {encoding.upper()}")
    reading.encoding = encoding or "utf-8"
    return text


def marked_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:4096]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4 > 10 * head[1 - start :: 2].count(0):
            return encoding
    return None


def _find_separator(text: str, reading: Reading) -> str:
    """The name of the separator under which most of the first lines become numbers and dates."""
    sample = "\n".join(line[:2000] for line in text.lstrip("\n").split("\n", 200)[:200])
    sample = sample[: sample.find("\n", 8_000) + 1 or None]
    scores: dict[str, tuple[int, int]] = {}
    for name, separator in _SEPARATORS.items():
        if separator != _NONE and separator not in sample:
            continue
        try:
            rows = [row.cells for row in _split(sample, separator) if any(row.cells)]
        except csv.Error:
            continue
        widths = Counter(len(cells) for cells in rows if any(map(_is_value, cells)))
        width = widths.most_common(1)[0][0] if widths else 1
        if width > 1 or separator == _NONE:
            understood = sum(len(cell) + 1 for cells in rows for cell in cells if _is_value(cell))
            scores[name] = understood, sum(len(cells) == width for cells in rows)
    # Spaces also part the words of labels, so they yield to a separator that fits more lines.
    fits = [fit for name, (_, fit) in scores.items() if name not in ("space", "none")]
    if "space" in scores and scores["space"][1] < max(fits, default=0):
        del scores["space"]
    most = max((understood for understood, _ in scores.values()), default=0)
    close = [name for name in scores if scores[name][0] >= 0.9 * most]
    name = max(close, key=lambda name: scores[name][1], default="none")
    first = sample.partition("\n")[0].strip()
    if name != "none" and "none" in close and is_number(first):
        raise reading.error(
            f"{quote(first)} at the top may be one number or several; use "
            f"{either('separator', name, 'none')}"
        )
    if name not in ("comma", "none"):
        reading.note(f"cells are separated by {name}s")
    return name


def _is_value(cell: str) -> bool:
    return cell[-1:] not in ("", ",") and (is_number(cell) or is_date(cell) or is_missing(cell))
