"""Reads a log in two passes: a survey that settles units and sign, then the rows themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ubms_host.cell.logs import units
from ubms_host.cell.logs.counter import CounterCheck, NetCounter
from ubms_host.cell.logs.header import MAX_PREAMBLE_LINES, SAMPLE_ROWS, SEPARATORS, find_header
from ubms_host.cell.logs.layout import MAX_TEMPERATURE_C, MIN_TEMPERATURE_C, Column, Layout, choose_columns
from ubms_host.cell.logs.names import SCALES, ZERO_CELSIUS
from ubms_host.cell.logs.records import Block, Floats, LogError, Notes, Progress, ReadOptions
from ubms_host.cell.logs.response import Response
from ubms_host.cell.logs.sign import Directions, Sign, decide_sign, is_settled
from ubms_host.cell.logs.source import Source
from ubms_host.cell.logs.table import Rows, Table
from ubms_host.cell.logs.timeline import Timeline
from ubms_host.errors import UbmsError

_DETECT = ReadOptions()
_CODE_PAGES = ("gb18030", "cp932", "cp949", "cp1251")  # tried when a header that is not UTF-8 makes no sense
_MAX_HEAD_BYTES = 4 << 20


def read_blocks(
    path: Path | str, options: ReadOptions = _DETECT, progress: Progress | None = None
) -> Iterator[Block]:
    """Every data row of a log, in blocks. Raises UbmsError rather than guess."""
    return CellLog(path, options).blocks(progress)


def _scaled(values: Floats, scale: float) -> Floats:
    if scale == 1:
        return values
    return (
        values / round(1 / scale) if scale < 0.1 else values * scale
    )  # dividing keeps 3712 mV at exactly 3.712


class CellLog:
    """A log whose layout, units and sign are settled."""

    def __init__(self, path: Path | str, options: ReadOptions = _DETECT) -> None:
        self.path, self._options = Path(path), options
        self._notes, self._row_notes = Notes(), Notes()
        with self._naming_the_file():
            self._source, self._layout = self._find_layout()
            self._voltage_units = [
                units.voltage_unit(self._layout, column, options, self._notes)
                for column in self._layout.voltages
            ]
            temperature = self._layout.temperature
            self._temperature_unit = (
                units.temperature_unit(self._layout, temperature, self._notes) if temperature else "C"
            )
            self._survey()

    @property
    def notes(self) -> list[str]:
        """What was assumed, mended or skipped. Complete once the blocks have been read."""
        return self._notes.sentences() + self._row_notes.sentences()

    def describe(self) -> dict[str, Any]:
        """What was detected, ready for JSON."""
        layout = self._layout

        def origin(columns: list[Column], unit: str | None) -> dict[str, Any] | None:
            return {"from": [column.name for column in columns], "unit": unit} if columns and unit else None

        return {
            "encoding": self._source.encoding,
            "separator": next(name for name, mark in SEPARATORS.items() if mark == layout.header.separator),
            "decimal": "comma" if layout.voltages[0].decimal == "," else "point",
            "header_line": layout.header.line or None,
            "columns": {
                "time_s": origin([layout.time], self._units.time),
                "current_a": origin([layout.current], self._units.current),
                "voltage_v": origin(layout.voltages, self._voltage_units[0]),
                "temperature_c": origin(
                    [layout.temperature] if layout.temperature else [], self._temperature_unit
                ),
                "ah": origin(layout.counters, self._units.ah),
            },
            "sign": self._sign.name,
            "sign_reason": self._sign.reason,
        }

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        layout = self._layout
        self._row_notes = notes = Notes()
        timeline = Timeline(layout, self._units.time, notes)
        directions = Directions(layout, self._peak) if not self._sign.factor else None
        counter = NetCounter(len(layout.counters))
        response = None if self._is_sign_final else Response()
        with self._naming_the_file():
            for rows in Table(self._source, layout, self._options, notes):
                with np.errstate(all="ignore"):
                    time_s, current, voltage_v = (
                        timeline.seconds(rows),
                        rows[layout.current],
                        self._voltage_v(rows),
                    )
                    if response:
                        response.add(time_s, current, voltage_v, rows[layout.state] if layout.state else None)
                    if directions:
                        current = directions.signed(rows, current)
                    elif self._sign.factor < 0:
                        current = 0.0 - current  # unlike -current, it leaves no negative zero
                    current_a = _scaled(current, SCALES["current"][self._units.current])
                    notes.tally("No current or no voltage", rows.lines[np.isnan(current_a + voltage_v)])
                    ah = np.full(len(time_s), np.nan)
                    if layout.counters and self._units.ah:
                        counts = [
                            _scaled(rows[c], SCALES["ah"][c.unit or self._units.ah]) for c in layout.counters
                        ]
                        ah = counter.add(time_s, current_a, counts)
                    block = Block(time_s, current_a, voltage_v, self._temperature_c(rows, notes), ah)
                yield block
                if progress:
                    progress(rows.bytes_done, self._source.size_bytes)
            if response and decide_sign(response, layout).factor != self._sign.factor:
                raise LogError(
                    "the current's sign changes its meaning along the file. Split it, or give --sign."
                )
        if progress:
            progress(self._source.size_bytes, self._source.size_bytes)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except LogError as error:
            place = f"{self.path}, line {error.line}" if error.line else self.path
            raise UbmsError(f"{place}: {error}") from None

    def _find_layout(self) -> tuple[Source, Layout]:
        source = Source(self.path, self._options.encoding)
        try:
            return source, self._layout_of(source)
        except LogError:
            if self._options.encoding or source.encoding != "utf-8" or _is_utf8(source):
                raise
            for code_page in _CODE_PAGES:
                try:
                    other = Source(self.path, code_page)
                    return other, self._layout_of(other)
                except LogError:
                    continue
            raise

    def _layout_of(self, source: Source) -> Layout:
        lines: list[str] = []
        for chunk in source.chunks():
            lines += chunk.lines()
            if len(lines) > MAX_PREAMBLE_LINES + SAMPLE_ROWS or chunk.bytes_done > _MAX_HEAD_BYTES:
                break
        return choose_columns(find_header(lines, self._options), self._options, self._notes)

    def _time_unit(self) -> str | None:
        time = self._layout.time
        if time.unit:
            return time.unit
        if unit := units.timestamp_unit(self._layout, time, self._layout.time_role == "clock"):
            self._layout = replace(self._layout, time_role="clock")
            return unit
        if self._layout.time_role == "clock":  # a "timestamp" that merely counts up
            self._layout = replace(self._layout, time_role="test_time")
        return units.time_unit_by_clock(self._layout)

    @np.errstate(all="ignore")
    def _survey(self) -> None:
        """Reads on until the evidence is clear, which a long rest at the start can put off."""
        time_unit, options = self._time_unit(), self._options
        layout = self._layout
        timeline = Timeline(layout, time_unit or "s", Notes())
        response, check = Response(), CounterCheck()
        blocks, next_look, saw_all = 0, 2, True
        for rows in Table(self._source, layout, options, Notes()):
            time, current = timeline.seconds(rows), rows[layout.current]
            response.add(time, current, self._voltage_v(rows), rows[layout.state] if layout.state else None)
            if layout.counters:
                check.add(time, current, [rows[column] for column in layout.counters])
            blocks += 1
            if blocks >= next_look and rows.bytes_done < self._source.size_bytes:
                next_look = blocks * 1.3
                if is_settled(response, layout) or (options.sign and layout.current.unit and check.ratio()):
                    saw_all = False
                    break
        if not blocks:
            raise LogError(
                f"no row has a time in {layout.time.name!r}. Give the right column with --time-column."
            )
        if not len(response.outline()):
            raise LogError(
                f"no row has both a current in {layout.current.name!r} and a voltage in {layout.voltages[0].name!r}. "
                "Give the right columns with --current-column and --voltage-column."
            )
        self._units = units.flow_units(layout, time_unit, response, check, options, self._notes)
        self._peak = response.peak
        self._sign = self._given_sign(response) or decide_sign(response, layout)
        # What a part of the file settled is checked against the whole as that is read.
        self._is_sign_final = saw_all or options.sign is not None or not self._sign.factor

    def _given_sign(self, response: Response) -> Sign | None:
        if not self._options.sign:
            return None
        sign = Sign(1 if self._options.sign == "charge-positive" else -1, "as given")
        if response.step_votes().sign() == -sign.factor:
            self._notes.add(f"The voltage contradicts --sign {sign.name}.")
        return sign

    def _voltage_v(self, rows: Rows) -> Floats:
        cells = [
            _scaled(rows[column], SCALES["voltage"][unit])
            for column, unit in zip(self._layout.voltages, self._voltage_units, strict=True)
        ]
        if len(cells) > 1:
            return np.asarray(np.mean(cells, axis=0))
        return cells[0] / self._options.series_cells if self._options.series_cells else cells[0]

    def _temperature_c(self, rows: Rows, notes: Notes) -> Floats:
        column, unit = self._layout.temperature, self._temperature_unit
        if column is None:
            return np.full(len(rows.lines), np.nan)
        values = (
            rows[column] if unit == "C" else (rows[column] - ZERO_CELSIUS[unit]) * SCALES["temperature"][unit]
        )
        impossible = (values < MIN_TEMPERATURE_C) | (values > MAX_TEMPERATURE_C)
        if not impossible.any():
            return values
        notes.tally(f"Left out, as impossible, the temperature in {column.name!r}", rows.lines[impossible])
        return np.where(impossible, np.nan, values)


def _is_utf8(source: Source) -> bool:
    try:
        for chunk in source.chunks():
            chunk.data.decode()
            break
    except UnicodeDecodeError:
        return False
    return True
