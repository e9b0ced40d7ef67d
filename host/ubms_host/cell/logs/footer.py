"""Drops what would pass for data at a log's end: summary rows, and a last line cut inside a value."""

import re
from dataclasses import replace

import numpy as np

from ubms_host.cell.logs.header import split
from ubms_host.cell.logs.layout import Layout
from ubms_host.cell.logs.numbers import is_blank, is_number
from ubms_host.cell.logs.records import Notes
from ubms_host.cell.logs.source import Chunk
from ubms_host.cell.logs.times import form_of

_FOOTER_LINES = 40
_SUMMARY_LABEL = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|gesamt|summary|average|avg|mean|mittelwert|median|min|max|minimum"
    r"|maximum|count|std|stdev|statistics|合计)\b\D{0,20}",
    re.IGNORECASE,
)


def without_footer(chunk: Chunk, layout: Layout, notes: Notes) -> Chunk:
    """Takes the file's last chunk."""
    text = chunk.data.removesuffix(b"\n")
    lines = text.rsplit(b"\n", _FOOTER_LINES)[-_FOOTER_LINES:]
    rows = [
        [field.strip() for field in split(line.decode(errors="replace"), layout.header.separator)]
        for line in lines
    ]
    keep, what = _summary_start(rows, layout), "Skipped, as a summary"
    if keep == len(rows):
        if chunk.data.endswith(b"\n") or not _is_cut(rows, layout):
            return chunk
        keep, what = len(rows) - 1, "Skipped, as cut short"
    count = chunk.line_count - (len(rows) - keep)
    notes.tally(what, np.arange(count, chunk.line_count) + chunk.first_line)
    return replace(chunk, data=text[: len(text) - len(b"\n".join(lines[keep:]))], line_count=count)


def _summary_start(rows: list[list[str]], layout: Layout) -> int:
    """The first row with a label like "Total" that no ordinary row follows."""
    body = layout.header.sample[:-_FOOTER_LINES] or layout.header.sample[:1]
    usual = {field for row in body for field in row}
    time = layout.time.index
    start = len(rows)
    for index, row in reversed(list(enumerate(rows))):
        if any(field not in usual and _SUMMARY_LABEL.fullmatch(field[:60]) for field in row):
            start = index
        elif len(row) >= max(layout.header.min_width, time + 1) and (
            is_number(row[time]) or form_of(row[time])
        ):
            break
    return start


def _is_cut(rows: list[list[str]], layout: Layout) -> bool:
    """Whether the last value is only the start of one like those above it."""
    index = len(rows[-1]) - 1
    if all(column.index != index for column in (layout.time, *layout.measured)):
        return False
    last, above = rows[-1][index], [row[index] for row in rows[-21:-1] if len(row) > index]
    if not above or last in layout.header.column(index)[:-1]:
        return False
    if not (is_blank(last) or is_number(last) or form_of(last)):
        return True  # like "1.5e-"
    if (decimals := _fixed_decimals(above)) and not form_of(last):
        return len(re.split("[.,]", last + ".")[1]) < decimals
    return len(last) < min(map(len, above)) and above[-1].startswith(last[:-1] if len(last) > 2 else last)


def _fixed_decimals(texts: list[str]) -> int:
    """How many decimals a writer that keeps trailing zeros gave all these numbers, else 0."""
    counts = {len(found[1]) if (found := re.fullmatch(r"-?\d+[.,](\d+)", text)) else 0 for text in texts}
    return counts.pop() if len(counts) == 1 and any(text.endswith("0") for text in texts) else 0
