"""Reads a log in two passes: a survey that settles units and sign, then the rows themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ubms_host.cell.logs import units
from ubms_host.cell.logs.counter import NetCounter
from ubms_host.cell.logs.header import MAX_PREAMBLE_LINES, SAMPLE_ROWS, SEPARATORS, find_header
from ubms_host.cell.logs.layout import Column, Layout, choose_columns
from ubms_host.cell.logs.records import Block, LogError, Notes, Progress, ReadOptions
from ubms_host.cell.logs.response import Response
from ubms_host.cell.logs.sign import Directions, decide_sign
from ubms_host.cell.logs.source import Source
from ubms_host.cell.logs.survey import Findings, survey
from ubms_host.cell.logs.table import Rows, Table
from ubms_host.cell.logs.timeline import Timeline
from ubms_host.errors import UbmsError

_DETECT = ReadOptions()
_CODE_PAGES = ("gb18030", "cp932", "cp949", "cp1251")  # tried when a header that is not UTF-8 makes no sense
_MAX_HEAD_BYTES = 4 << 20


def read_blocks(
    path: Path | str, options: ReadOptions = _DETECT, progress: Progress | None = None
) -> Iterator[Block]:
    """Every data row of a log, in blocks. Raises UbmsError for a log that is damaged or ambiguous."""
    return CellLog(path, options).blocks(progress)


class CellLog:
    """A log whose layout, units and sign are settled."""

    def __init__(self, path: Path | str, options: ReadOptions = _DETECT) -> None:
        self.path, self._options = Path(path), options
        self._notes, self._row_notes = Notes(), Notes()
        with self._naming_the_file():
            self._source, layout = self._find_layout()
            layout = units.with_level_units(layout, options, self._notes)
            self._findings = survey(self._source, layout, options, self._notes)

    @property
    def notes(self) -> list[str]:
        """What was assumed, mended or skipped. Complete once the blocks have been read."""
        return self._notes.sentences() + self._row_notes.sentences()

    def describe(self) -> dict[str, Any]:
        """What was detected, ready for JSON."""
        layout, flow, sign = self._findings.layout, self._findings.units, self._findings.sign
        temperature = layout.temperature
        return {
            "encoding": "cp1252" if self._source.is_legacy() else self._source.encoding,
            "separator": next(name for name, mark in SEPARATORS.items() if mark == layout.header.separator),
            "decimal": "comma" if layout.voltages[0].decimal == "," else "point",
            "header_line": layout.header.line or None,
            "columns": {
                "time_s": _origin([*filter(None, [layout.date]), layout.time], flow.time),
                "current_a": _origin([layout.current], flow.current),
                "voltage_v": _origin(layout.voltages, layout.voltages[0].unit),
                "temperature_c": _origin([temperature], temperature.unit) if temperature else None,
                "ah": _origin(layout.counters, flow.ah),
            },
            "sign": sign.name,
            "sign_reason": sign.reason,
        }

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        self._row_notes = Notes()
        report = progress or (lambda done, total: None)
        converter = _Converter(self._findings, self._options, self._row_notes)
        with self._naming_the_file():
            for rows in Table(self._source, self._findings.layout, self._options, self._row_notes):
                yield converter.convert(rows)
                report(rows.bytes_done, self._source.size_bytes)
            converter.confirm_sign()
        report(self._source.size_bytes, self._source.size_bytes)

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
            for code_page in _CODE_PAGES if source.is_legacy() and not self._options.encoding else ():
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


def _origin(columns: list[Column], unit: str | None) -> dict[str, Any] | None:
    return {"from": [column.name for column in columns], "unit": unit} if columns and unit else None


class _Converter:
    """Turns consecutive rows into blocks."""

    def __init__(self, findings: Findings, options: ReadOptions, notes: Notes) -> None:
        self._findings, self._options, self._notes = findings, options, notes
        layout, is_signed = findings.layout, findings.sign.factor != 0
        self._timeline = Timeline(layout, findings.units.time, notes)
        self._directions = None if is_signed else Directions(layout, findings.peak_current)
        self._counter = NetCounter(len(layout.counters))
        self._response = Response() if is_signed and not (findings.saw_all or options.sign) else None

    @np.errstate(all="ignore")
    def convert(self, rows: Rows) -> Block:
        layout, flow = self._findings.layout, self._findings.units
        time_s, current = self._timeline.seconds(rows), rows[layout.current]
        voltage_v = units.cell_voltage_v(rows, layout, self._options)
        if self._response:
            self._response.add(time_s, current, voltage_v, rows.directions)
        if self._directions:
            current = self._directions.signed(rows, current)
        elif self._findings.sign.factor < 0:
            current = 0.0 - current  # unlike -current, it leaves no negative zero
        current_a = units.scaled(current, "current", flow.current)
        self._notes.tally("No current or no voltage", rows.lines[np.isnan(current_a + voltage_v)])
        if layout.counters and flow.ah:
            counts = [units.scaled(rows[column], "ah", column.unit or flow.ah) for column in layout.counters]
            ah = self._counter.add(time_s, current_a, counts)
        else:
            ah = np.full(len(time_s), np.nan)
        return Block(time_s, current_a, voltage_v, units.temperature_c(rows, layout, self._notes), ah)

    @np.errstate(all="ignore")
    def confirm_sign(self) -> None:
        """Checks what the start of the file settled against the whole of it."""
        found = self._findings
        if (
            self._response
            and decide_sign(self._response, found.layout, found.units.current).factor != found.sign.factor
        ):
            raise LogError("the current's sign changes its meaning along the file. Split it, or give --sign.")
