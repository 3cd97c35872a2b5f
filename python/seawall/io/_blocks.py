"""Have a library parse a block of regular lines: Arrow, or NumPy on a bare install."""

import importlib.util
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from seawall._base.extras import require
from seawall.io._reading import coded

# A block's numbers, column by column, and each text column's distinct cells and their codes.
Parsed = tuple[Any, list[tuple[list[bytes], Any]]]


@dataclass(frozen=True)
class Format:
    separator: str
    decimal: str
    seen_marks: list[str]  # the marks of missing values in the sample
    marks: list[str]  # and all that may turn up
    numeric: list[int]
    textual: list[int]


def expect(regular: object) -> None:
    if not regular:
        raise ValueError("the file needs a look at every cell")


def parsers(form: Format) -> list[Callable[[bytes], Parsed]]:
    """The ways to parse, quickest first. Each raises `ValueError` for a block it cannot take."""
    if not importlib.util.find_spec("pyarrow"):
        return [partial(_with_numpy, form)]
    # Each further mark slows every cell, so those not yet seen wait until they are needed.
    return [partial(_with_arrow, form, marks) for marks in (form.seen_marks, form.marks)]


def _with_arrow(form: Format, marks: list[str], block: bytes) -> Parsed:
    arrow, csv = require("pyarrow"), require("pyarrow.csv")
    types = {str(place): arrow.float64() for place in form.numeric}
    types |= {str(place): arrow.dictionary(arrow.int32(), arrow.binary()) for place in form.textual}
    names, pool = sorted(types, key=int), arrow.system_memory_pool()  # which frees at once
    table = csv.read_csv(
        arrow.BufferReader(block),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(
            delimiter=form.separator, quote_char=b'"' in block and '"', ignore_empty_lines=False
        ),
        csv.ConvertOptions(column_types=types, null_values=marks, decimal_point=form.decimal),
        pool,
    )
    (batch,) = table.combine_chunks(pool).to_batches()
    values = [batch.column(place).to_numpy(zero_copy_only=False) for place in form.numeric]
    texts = map(batch.column, form.textual)
    return values, [(text.dictionary.to_pylist(), text.indices.to_numpy()) for text in texts]


def _with_numpy(form: Format, block: bytes) -> Parsed:
    gap, text = form.separator, block.decode("latin-1").replace("\r\n", "\n").removesuffix("\n")
    rows = text.count("\n") + 1
    expect(text.count(gap) == rows * (len(form.numeric) + len(form.textual) - 1))
    load: Any = partial(np.loadtxt, delimiter=gap, comments=None, quotechar='"', ndmin=2)
    texts = []
    for column in load(io.StringIO(text), object, usecols=form.textual).T if form.textual else ():
        cells = coded(column.tolist())
        texts.append(([word.encode("latin-1") for word in cells.words], cells.codes))
    # With a separator on both sides of every cell, a plain replacement finds the missing ones.
    text = gap + text.replace("\n", f"{gap}\n{gap}") + gap
    for mark in (f"{gap}{mark}{gap}" for mark in form.marks):
        while mark in text and mark != f"{gap}nan{gap}":
            text = text.replace(mark, f"{gap}nan{gap}")
    if form.decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    return load(io.StringIO(text), usecols=[place + 1 for place in form.numeric]).T, texts
