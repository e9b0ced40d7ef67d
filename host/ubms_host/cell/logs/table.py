"""Parses the rows of a log into arrays, still in the file's own units and sign.

A chunk of regular rows goes through Arrow's CSV parser. A chunk with anything else in it is
split line by line, so that each odd line can be skipped or reported by its number.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from ubms_host.cell.logs import times
from ubms_host.cell.logs.footer import without_footer
from ubms_host.cell.logs.header import is_other_header, split
from ubms_host.cell.logs.layout import Column, Layout
from ubms_host.cell.logs.names import direction_of
from ubms_host.cell.logs.numbers import is_blank, is_number, parse_numbers, to_floats, to_mask
from ubms_host.cell.logs.records import Floats, LogError, Mask, Notes, ReadOptions
from ubms_host.cell.logs.source import Chunk, Source


@dataclass(frozen=True)
class Rows:
    lines: NDArray[np.int64]
    values: dict[int, Floats]  # by column index
    directions: Floats | None  # what the state column says, as in `names.direction_of`
    step_starts: Mask | None
    bytes_done: int

    def __getitem__(self, column: Column) -> Floats:
        return self.values[column.index]


class _Fields:
    """A chunk's lines, split at the separator."""

    def __init__(self, lines: list[str], separator: str) -> None:
        if separator == " " or any('"' in line for line in lines):
            rows = pa.array([split(line, separator) for line in lines], pa.list_(pa.string()))
        else:
            rows = pc.split_pattern(pa.array(lines, pa.string()), separator)
        offsets = rows.offsets.to_numpy()
        self._starts, self._texts = offsets[:-1], rows.values
        self.counts = np.diff(offsets)

    def column(self, index: int) -> pa.Array:
        texts = self._texts.take(pa.array(self._starts + index, mask=self.counts <= index))
        return pc.utf8_trim_whitespace(texts.fill_null(""))

    def is_empty(self, index: int) -> Mask:
        return to_mask(pc.equal(self.column(index), ""))


class Table:
    """One pass over the rows."""

    def __init__(self, source: Source, layout: Layout, options: ReadOptions, notes: Notes) -> None:
        self._source, self._layout, self._header, self._notes = source, layout, layout.header, notes
        self._dates = times.Dates(options.date_order)
        self._last_step: str | None = None
        self._numeric = layout.measured + ([] if layout.time.form else [layout.time])
        self._can_be_regular = self._has_regular_rows()

    def _has_regular_rows(self) -> bool:
        header = self._header
        has_unnamed_values = any(any(row[len(header.names) :]) for row in header.sample)
        return (
            len({column.decimal for column in self._numeric}) == 1
            and not (header.indent or header.separator == " " or has_unnamed_values)
            and max(column.index for column in self._layout.used) < header.width
        )

    def __iter__(self) -> Iterator[Rows]:
        for chunk in self._source.chunks():
            if chunk.first_line < self._header.first_row_line:
                chunk = _without_first_lines(chunk, self._header.first_row_line - chunk.first_line)
            if chunk.is_last:
                chunk = without_footer(chunk, self._layout, self._notes)
            if chunk.data:
                rows = (self._can_be_regular and self._parse_regular(chunk)) or self._parse_line_by_line(
                    chunk
                )
                if len(rows.lines):
                    yield rows

    def _parse_regular(self, chunk: Chunk) -> Rows | None:
        types = {str(column.index): pa.string() for column in self._layout.used}
        types |= {str(column.index): pa.float64() for column in self._numeric}
        try:
            table = csv.read_csv(
                pa.py_buffer(chunk.data),
                csv.ReadOptions(
                    column_names=[str(index) for index in range(self._header.width)],
                    use_threads=False,
                    block_size=len(chunk.data) + 1,
                ),
                csv.ParseOptions(delimiter=self._header.separator),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=["", "N/A", "n/a", "NA", "null"],
                    decimal_point=self._layout.current.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != chunk.line_count:
            return None
        values = {column.index: to_floats(table[str(column.index)]) for column in self._numeric}
        texts = {
            column.index: pc.utf8_trim_whitespace(table[str(column.index)].combine_chunks())
            for column in self._layout.used
            if column.index not in values
        }
        time = self._layout.time
        if time.form:
            values[time.index] = self._parse_times(texts)
        if not np.isfinite(values[time.index]).all() or any(np.isinf(each).any() for each in values.values()):
            return None
        return self._rows(
            np.arange(chunk.first_line, chunk.first_line + chunk.line_count), values, texts, chunk
        )

    def _parse_line_by_line(self, chunk: Chunk) -> Rows:
        layout, lines = self._layout, chunk.lines()
        numbers = np.arange(chunk.first_line, chunk.first_line + len(lines))
        fields = _Fields(lines, self._header.separator)
        is_record = np.ones(len(lines), np.bool_)
        for index in range(self._header.indent):
            is_record &= fields.is_empty(index)

        texts = {column.index: fields.column(column.index) for column in layout.used}
        values, unreadable = {}, {}
        for column in self._numeric:
            parsed = parse_numbers(texts[column.index], column.decimal, column.quantity, column.unit)
            values[column.index], unreadable[column.index] = parsed
        if layout.time.form:
            values[layout.time.index] = self._parse_times(texts, is_record)

        has_time = is_record & np.isfinite(values[layout.time.index])
        has_current, has_voltage = (
            np.isfinite(values[c.index]) for c in (layout.current, layout.voltages[0])
        )
        is_short = fields.counts < self._header.min_width
        is_remark = ~has_current & ~has_voltage & (is_short | self._are_words(texts, unreadable))
        # One short row was cut by a crash, and the log went on. Several in a row are another format.
        is_short_data = np.pad(is_short & has_time & ~is_remark, 1)
        is_cut = is_short & ~is_short_data[:-2] & ~is_short_data[2:]
        is_data = has_time & ~is_remark & ~is_cut
        in_body = np.ones(len(lines), np.bool_)
        if chunk.is_last:
            whole = np.flatnonzero(is_data & ~is_short)
            in_body[whole[-1] + 1 if len(whole) else 0 :] = False
            is_data &= in_body

        self._check_widths(lines, numbers, is_data, fields.counts)
        for column in layout.measured[: 1 + len(layout.voltages)]:
            self._refuse_unreadable(column, texts, numbers, is_data & unreadable[column.index])
        for column in layout.measured[1 + len(layout.voltages) :]:
            self._notes.tally(f"No number in {column.name!r}", numbers[is_data & unreadable[column.index]])
        lacks_time = is_record & ~has_time & has_current & has_voltage
        for row in np.flatnonzero(lacks_time):
            text = texts[layout.time.index][row].as_py()
            # A footer may have a label in the time's place; digits there are a time in another form.
            lacks_time[row] = not is_blank(text) and (text[0].isdigit() or in_body[row])
            lacks_time[row] &= not lines[row].startswith(("#", "~"))
        self._refuse_unreadable(layout.time, texts, numbers, lacks_time)
        self._account_for_skipped(lines, numbers, is_record & ~is_data)

        kept = pa.array(is_data)
        texts = {index: column.filter(kept) for index, column in texts.items()}
        return self._rows(
            numbers[is_data], {index: each[is_data] for index, each in values.items()}, texts, chunk
        )

    def _are_words(self, texts: dict[int, pa.Array], unreadable: dict[int, Mask]) -> Mask:
        """Rows with words, not damaged numbers, in the place of the current or the voltage."""
        current, voltage = (
            unreadable[column.index] & to_mask(pc.match_substring_regex(texts[column.index], r"^\pL"))
            for column in (self._layout.current, self._layout.voltages[0])
        )
        return current | voltage

    def _parse_times(self, texts: dict[int, pa.Array], is_record: Mask | None = None) -> Floats:
        time, date = self._layout.time, self._layout.date
        assert time.form is not None
        given = texts[time.index]
        if date:
            given = pc.binary_join_element_wise(texts[date.index], given, " ")
        if is_record is not None:
            given = pc.if_else(is_record, given, "")
        return (
            self._dates.parse(given) if time.form == times.DATE else times.parse_durations(given, time.form)
        )

    def _check_widths(
        self, lines: list[str], numbers: NDArray[np.int64], is_data: Mask, counts: NDArray[np.int32]
    ) -> None:
        """A value too few or too many shifts the others into the wrong columns."""
        named = len(self._header.names)
        for row in np.flatnonzero(is_data & ((counts < self._header.min_width) | (counts > named))):
            extra = [field for field in split(lines[row], self._header.separator)[named:] if field.strip()]
            if counts[row] < self._header.min_width or any(map(is_number, extra)):
                raise LogError(
                    f"the row has {counts[row]} values, the header {named}. Mend or remove the line.",
                    int(numbers[row]),
                )

    def _refuse_unreadable(
        self, column: Column, texts: dict[int, pa.Array], numbers: NDArray[np.int64], bad: Mask
    ) -> None:
        if bad.any():
            row = int(bad.argmax())
            text = texts[column.index][row].as_py()
            way_out = "Mend or remove the line"
            if is_number(text) and ("," if column.decimal == "." else ".") in text:
                way_out += ", or give --decimal"
            raise LogError(
                f"{text[:40]!r} in {column.name!r} cannot be read as a {column.quantity}. {way_out}.",
                int(numbers[row]),
            )

    def _account_for_skipped(self, lines: list[str], numbers: NDArray[np.int64], skipped: Mask) -> None:
        separator = self._header.separator
        rows = [row for row in np.flatnonzero(skipped) if lines[row].strip(separator + ' \t"')]
        for row in rows:
            if lines[row].count(separator) >= 2 and is_other_header(
                lines[row], separator, self._header.bare_names
            ):
                raise LogError(
                    "a table with other columns starts here. Split the file there.", int(numbers[row])
                )
        self._notes.tally("Skipped, as no complete row of data", numbers[rows])

    def _rows(
        self, lines: NDArray[np.int64], values: dict[int, Floats], texts: dict[int, pa.Array], chunk: Chunk
    ) -> Rows:
        directions = None
        if state := self._layout.state:
            words = texts[state.index].dictionary_encode()
            meanings = np.array([direction_of(word) for word in words.dictionary.to_pylist()], np.float64)
            directions = meanings[words.indices.to_numpy()]
        step_starts = None
        if self._layout.step and len(lines):
            steps = texts[self._layout.step.index]
            before = pa.concat_arrays([pa.array([self._last_step], pa.string()), steps[:-1]])
            step_starts, self._last_step = to_mask(pc.not_equal(steps, before)), steps[-1].as_py()
        return Rows(lines, values, directions, step_starts, chunk.bytes_done)


def _without_first_lines(chunk: Chunk, count: int) -> Chunk:
    pieces = chunk.data.split(b"\n", count)
    data = pieces[count] if len(pieces) > count else b""
    return replace(chunk, data=data, first_line=chunk.first_line + count, line_count=chunk.line_count - count)
