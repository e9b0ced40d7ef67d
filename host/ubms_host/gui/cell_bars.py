"""A bar per cell between the voltage trips, over a table of what is known of that cell."""

from dataclasses import dataclass

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFont, QPainter, QPainterPath, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from ubms_host import Status
from ubms_host.gui import theme
from ubms_host.wording import cell_balancing

_ROWS = ("Cell", "Voltage, V", "Charge, %", "Resistance, mΩ", "Capacity, mAh", "Balancing")
_UNKNOWN, _IDLE = "?", "–"
_BALANCING = {None: _IDLE, "bleed": "▼ bleed", "drain": "▼ drain", "fill": "▲ fill"}
_ANY_CHEMISTRY_MV = (1500, 4500)
_MARGIN = 0.1  # of the span between the trips, beyond each
_NOTABLE_SPREAD_MV = 5
_WIDEST_BAR_PX = 96
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


@dataclass(frozen=True)
class CellView:
    voltage_mv: int | None
    texts: tuple[str, ...]  # for _ROWS
    remark: str  # over the bar
    tone: str


def _text(value: float | None, style: str) -> str:
    return _UNKNOWN if value is None else f"{value:{style}}"


def cell_views(status: Status) -> list[CellView]:
    remarks: dict[int, str] = {}
    known = sorted((cell_mv, index) for index, cell_mv in enumerate(status.cells_mv) if cell_mv is not None)
    if known and known[-1][0] - known[0][0] >= _NOTABLE_SPREAD_MV:
        remarks = {known[0][1]: "lowest", known[-1][1]: "highest"}
    at_fault = {fault.cell for fault in status.fault_details}
    views = []
    for index, cell_mv in enumerate(status.cells_mv):
        number, balancing = index + 1, _BALANCING.get(cell_balancing(status, index + 1), _UNKNOWN)
        texts = (
            str(number),
            _text(None if cell_mv is None else cell_mv / 1000, ".3f"),
            _text(status.cell_soc_pct[index], ".0f"),
            _text(status.resistance_mohm[index], ".1f"),
            _text(status.cell_capacity_mah[index], "d"),
            balancing,
        )
        if number in at_fault:
            views.append(CellView(cell_mv, texts, "⚠ fault", "danger"))
        else:
            tone = "accent" if balancing == _IDLE else "warning"
            views.append(CellView(cell_mv, texts, remarks.get(index, ""), tone))
    return views


class CellBars(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Cells")
        self.cells: list[CellView] = []
        self._trips_mv: tuple[int, int] | None = None

    def show_status(self, status: Status) -> None:
        count_before, self.cells = len(self.cells), cell_views(status)
        low_mv, high_mv = status.trip_levels.uv_trip_mv, status.trip_levels.ov_trip_mv
        set_up = status.mode != "unconfigured"
        self._trips_mv = (low_mv, high_mv) if set_up and low_mv and high_mv and low_mv < high_mv else None
        spoken = (", ".join(map(" ".join, zip(_ROWS, cell.texts, strict=True))) for cell in self.cells)
        self.setAccessibleDescription(". ".join(spoken))
        if len(self.cells) != count_before:
            self.updateGeometry()
        self.update()

    @property
    def _line_px(self) -> int:
        return self.fontMetrics().height() + 5

    @property
    def _heads_px(self) -> int:
        return max(map(self.fontMetrics().horizontalAdvance, _ROWS)) + 12

    def minimumSizeHint(self) -> QSize:
        column_px = self.fontMetrics().horizontalAdvance("▼ bleed") + 4
        return QSize(self._heads_px + column_px * len(self.cells), self._line_px * (len(_ROWS) + 5))

    def paintEvent(self, _: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if not self.cells:
                self._write(painter, QRectF(self.rect()), "The cell voltages are not known.", "muted")
                return
            line_px, heads_px = self._line_px, self._heads_px
            bars = QRectF(heads_px, line_px, self.width() - heads_px, 0)
            bars.setBottom(self.height() - line_px * len(_ROWS) - 4)
            column_px = bars.width() / len(self.cells)
            for place, head in enumerate(_ROWS):
                line = QRectF(0, bars.bottom() + 4 + place * line_px, self.width(), line_px)
                if place:
                    painter.fillRect(QRectF(0, line.top(), line.width(), 1), self._color("track"))
                self._write(painter, line, head, "muted", align=_LEFT)
                for index, cell in enumerate(self.cells):
                    box = QRectF(heads_px + index * column_px, line.top(), column_px, line_px)
                    self._write_entry(painter, box, cell, head, cell.texts[place])
            for index, cell in enumerate(self.cells):
                box = QRectF(heads_px + index * column_px, bars.top(), column_px, bars.height())
                self._draw_bar(painter, box, cell)
            self._draw_trips(painter, bars)

    def _color(self, name: str) -> QColor:
        greyed = not self.isEnabled() and name not in ("track", "line")
        return QColor(getattr(theme.colors(), "stale" if greyed else name))

    def _write(
        self,
        painter: QPainter,
        box: QRectF,
        text: str,
        color: str,
        bold: bool = False,
        align: Qt.AlignmentFlag = Qt.AlignmentFlag.AlignCenter,
    ) -> None:
        font = QFont(self.font())
        font.setBold(bold)
        painter.setFont(font)
        painter.setPen(self._color(color))
        painter.drawText(box, align, text)

    def _write_entry(self, painter: QPainter, box: QRectF, cell: CellView, head: str, text: str) -> None:
        if text in (_UNKNOWN, _IDLE) or head == "Cell":
            color = "muted"
        elif head == "Balancing":
            color = "warning"
        else:
            color = "danger" if head == "Voltage, V" and cell.tone == "danger" else "text"
        self._write(painter, box, text, color, bold=head == "Voltage, V")

    def _height_of(self, voltage_mv: int, bars: QRectF) -> float:
        low_mv, high_mv = self._trips_mv or _ANY_CHEMISTRY_MV
        share = ((voltage_mv - low_mv) / (high_mv - low_mv) + _MARGIN) / (1 + 2 * _MARGIN)
        return bars.bottom() - bars.height() * min(max(share, 0.02), 1)

    def _draw_bar(self, painter: QPainter, box: QRectF, cell: CellView) -> None:
        inset_px = (box.width() - min(0.62 * box.width(), _WIDEST_BAR_PX)) / 2
        bar = box.adjusted(inset_px, 0, -inset_px, 0)
        outline = QPainterPath()
        outline.addRoundedRect(bar, 6, 6)
        painter.fillPath(outline, self._color("track"))
        if cell.voltage_mv is None:
            self._write(painter, bar, _UNKNOWN, "muted", bold=True)
        else:
            bar.setTop(self._height_of(cell.voltage_mv, box))
            level = QPainterPath()
            level.addRect(bar)
            painter.fillPath(outline.intersected(level), self._color(f"{cell.tone}_fill"))
        above = QRectF(box.left() - 8, 0, box.width() + 16, box.top())
        at_fault = cell.tone == "danger"
        self._write(painter, above, cell.remark, "danger" if at_fault else "muted", bold=at_fault)

    def _draw_trips(self, painter: QPainter, bars: QRectF) -> None:
        for trip_mv in self._trips_mv or ():
            y_px = round(self._height_of(trip_mv, bars)) + 0.5
            painter.setPen(QPen(self._color("muted"), 1, Qt.PenStyle.DashLine))
            painter.drawLine(QPointF(bars.left(), y_px), QPointF(bars.right(), y_px))
            box = QRectF(0, y_px - self._line_px / 2, bars.left(), self._line_px)
            self._write(painter, box, f"Trip, {trip_mv / 1000:.3f} V", "muted", align=_LEFT)
