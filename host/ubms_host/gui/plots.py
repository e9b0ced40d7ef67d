"""Plots stacked on one time axis, which zoom and pan by mouse or keyboard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QSizePolicy

from ubms_host.gui import theme
from ubms_host.gui.samples import Times, Values
from ubms_host.gui.widgets import Card, label
from ubms_host.wording import duration, local_time

_MOST_POINTS = 1200  # of a line: about one a pixel
_DOTS_UP_TO = 60
_NARROWEST_S, _WIDEST_S = 5, 40 * 365 * 86_400
_ZOOM_STEP, _PAN_STEP = 1.6, 0.2
_HINT = "Wheel or + and − to zoom, drag or ← and → to move, Home to reset. Point at a line to read it."


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    factor: float  # from the columns' unit to `unit`
    decimals: int
    least_span: float  # in `unit`; without it, noise would fill the plot
    lines: Mapping[str, str]  # a column, and the name that is written on its line
    height: int = 2


def thinned(times_s: Times, values: Values) -> tuple[Times, Values]:
    """The lowest and highest of each stretch, so that no spike is lost, and a NaN if it has a gap."""
    if len(times_s) <= _MOST_POINTS:
        return times_s, values
    starts = np.linspace(0, len(times_s), _MOST_POINTS // 3, endpoint=False).astype(int)
    extremes = np.column_stack((np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)))
    ends = np.append(starts[1:], len(values)) - 1
    falling = values[starts] > values[ends]
    extremes[falling] = extremes[falling, ::-1]  # or a smooth slope would turn into a saw
    ends_s = np.column_stack((times_s[starts], times_s[ends])).ravel()
    breaks = 2 + 2 * np.flatnonzero(np.logical_or.reduceat(np.isnan(values), starts))
    return np.insert(ends_s, breaks, ends_s[breaks - 1]), np.insert(extremes.ravel(), breaks, np.nan)


class _TimeAxis(pg.DateAxisItem):  # type: ignore[misc]
    """Dates, or hours of pack time where the board knew none."""

    dated = True

    def tickValues(self, low: float, high: float, size: float) -> Any:
        if self.dated:
            return super().tickValues(low, high, size)
        hours = pg.AxisItem.tickValues(self, low / 3600, high / 3600, size)
        return [(3600 * step, [3600 * value for value in values]) for step, values in hours]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> Any:
        if self.dated:
            return super().tickStrings(values, scale, spacing)
        return [f"{round(value / 3600, 5):g} h" for value in values]


class _View(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Leaves the keys to the stack around it."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        event.ignore()


class PlotStack(Card):
    moved = Signal()  # by the user
    reset = Signal()

    def __init__(self, name: str, panels: Sequence[Panel]) -> None:
        self.view = _View()
        self.view.setAccessibleName(name)
        self.view.setAccessibleDescription(_HINT)
        self.readout = label(_HINT, "muted")
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._empty = label("Nothing to plot yet.", "muted")
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        super().__init__(self.view, self.readout, self._empty, gap_px=2)
        self._panels = panels
        self._times_s: Times = np.empty(0)
        self._columns: Mapping[str, Values] = {}
        self._marks: Mapping[float, str] = {}
        self._dated = True
        self._colors: theme.Colors | None = None
        self.curves: dict[str, Any] = {}
        self._names: dict[str, Any] = {}
        self._cursors: list[Any] = []
        self._plots = [self._add_plot(place, panel) for place, panel in enumerate(panels)]
        self.marks = pg.ScatterPlotItem(symbol="t", size=11, pen=None)
        self._plots[0].addItem(self.marks)
        self._box = self._plots[0].getViewBox()
        for plot in self._plots:
            plot.getViewBox().sigXRangeChanged.connect(self._follow_range)
        self._syncing = False
        self.view.scene().sigMouseMoved.connect(self._point_at)
        self._paint_theme()

    def _add_plot(self, place: int, panel: Panel) -> Any:
        plot = self.view.addPlot(place, 0, axisItems={"bottom": _TimeAxis()}, enableMenu=False)
        self.view.ci.layout.setRowStretchFactor(place, panel.height)
        plot.hideButtons()
        plot.setMouseEnabled(x=True, y=False)
        plot.disableAutoRange()
        plot.setLimits(minXRange=_NARROWEST_S, maxXRange=_WIDEST_S, xMin=-86_400, xMax=5e9)
        plot.showGrid(x=True, y=True, alpha=0.16)
        for axis in (plot.getAxis("left"), plot.getAxis("bottom")):
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=1 if axis.orientation == "bottom" else 0, tickTextOffset=6)
        plot.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("0") * 9)
        plot.getAxis("left").setTickDensity(1.6)
        plot.getAxis("bottom").setStyle(showValues=panel is self._panels[-1])
        plot.getViewBox().sigRangeChangedManually.connect(lambda _: self.moved.emit())
        for column, name in panel.lines.items():
            self.curves[column] = plot.plot(connect="finite", antialias=True, symbolSize=5, symbolPen=None)
            if len(panel.lines) > 1:
                self._names[column] = pg.TextItem(name, anchor=(0.5, 0.5))
                self._names[column].textItem.document().setDocumentMargin(1)
                self._names[column].setZValue(1)
                plot.addItem(self._names[column])
        self._cursors.append(pg.InfiniteLine())
        self._cursors[-1].hide()
        plot.addItem(self._cursors[-1])
        return plot

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and hasattr(self, "_box"):
            self._paint_theme()
        super().changeEvent(event)

    def _paint_theme(self) -> None:
        colors = theme.colors()
        if colors is self._colors:
            return
        self._colors = colors
        self.view.setBackground(colors.card)
        self.marks.setBrush(colors.danger)
        for order, (plot, panel, cursor) in enumerate(
            zip(self._plots, self._panels, self._cursors, strict=True)
        ):
            cursor.setPen(colors.muted)
            plot.setLabel("left", f"{panel.title}, {panel.unit}", color=colors.muted)
            for axis in (plot.getAxis("left"), plot.getAxis("bottom")):
                axis.setPen(colors.line)
                axis.setTickPen(colors.muted)
                axis.setTextPen(colors.muted)
            for place, column in enumerate(panel.lines):
                color = colors.series[(order if len(panel.lines) == 1 else place) % len(colors.series)]
                # Qt is slow to smooth a long path that is over a pixel wide, and quick with its pieces.
                dashed = len(panel.lines) == 2 and place == 1
                self.curves[column].setPen(color, width=1 if dashed else 1.6, dash=[4, 3] if dashed else None)
                self.curves[column].curve.setSegmentedLineMode("off" if dashed else "on")
                self.curves[column].opts["symbolBrush"] = pg.mkBrush(color)
                if name := self._names.get(column):
                    name.setColor(color)
                    name.fill = pg.mkBrush(colors.card)
        self._draw()

    def show_data(
        self,
        times_s: Times,
        columns: Mapping[str, Values],
        span_s: tuple[float, float] | None,
        *,
        dated: bool = True,
        marks: Mapping[float, str] | None = None,
    ) -> None:
        """`times_s` must rise. Without `span_s` the view stays where it is. `marks` are faults, by time."""
        self._times_s, self._columns, self._marks = times_s, columns, marks or {}
        for widget in (self.view, self.readout, self._empty):
            widget.setVisible(bool(len(times_s)) != (widget is self._empty))
        if dated != self._dated:
            self._dated = dated
            for plot in self._plots:
                plot.getAxis("bottom").dated = dated
                plot.getAxis("bottom").picture = None
        if span_s and span_s != self.span_s:
            self._box.setXRange(*span_s, padding=0)
        else:
            self._draw()

    @property
    def span_s(self) -> tuple[float, float]:
        low_s, high_s = self._box.viewRange()[0]
        return low_s, high_s

    def _follow_range(self, moved_box: Any, span_s: tuple[float, float]) -> None:
        """Unlike pyqtgraph's own link, this draws once, and does not depend on the plots being on screen."""
        if self._syncing:
            return
        self._syncing = True
        for plot in self._plots:
            if plot.getViewBox() is not moved_box:
                plot.setXRange(*span_s, padding=0)
        self._syncing = False
        self._draw()

    def _draw(self) -> None:
        first, last = np.searchsorted(self._times_s, self.span_s)
        in_view = slice(max(first - 1, 0), last + 1)
        for plot, panel in zip(self._plots, self._panels, strict=True):
            self._draw_panel(plot, panel, in_view)
        low, high = self._box.viewRange()[1]
        self.marks.setData(list(self._marks), [high - 0.05 * (high - low)] * len(self._marks))

    def _draw_panel(self, plot: Any, panel: Panel, in_view: slice) -> None:
        present = [column for column in panel.lines if column in self._columns]
        extremes: list[float] = []
        for column in panel.lines:
            curve, name = self.curves[column], self._names.get(column)
            curve.setVisible(column in present)
            known = np.empty(0, int)
            if column in present:
                times_s, values = thinned(self._times_s[in_view], self._columns[column][in_view])
                values = values * np.float32(panel.factor)
                known = np.flatnonzero(np.isfinite(values))
                dots = 0 < len(known) <= _DOTS_UP_TO and len(present) <= 2
                curve.setData(times_s.copy(), values, symbol="o" if dots else None)
            if name:
                name.setVisible(len(known) > 0)
            if len(known):
                extremes += [float(values[known].min()), float(values[known].max())]
                # On the line itself, each at another place along it, so that colour is never the key.
                if name:
                    at = known[int(len(known) * (present.index(column) + 0.5) / len(present))]
                    name.setPos(times_s[at], float(values[at]))
        if extremes:
            low, high = min(extremes), max(extremes)
            reach = 0.62 * max(high - low, panel.least_span)
            plot.setYRange((low + high) / 2 - reach, (low + high) / 2 + reach, padding=0)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        low_s, high_s = self.span_s
        key, step_s = event.key(), _PAN_STEP * (high_s - low_s)
        if key in (Qt.Key.Key_Home, Qt.Key.Key_0):
            self.reset.emit()
        elif key in (Qt.Key.Key_Plus, Qt.Key.Key_Equal, Qt.Key.Key_Minus):
            self.moved.emit()
            self._box.scaleBy(x=_ZOOM_STEP if key == Qt.Key.Key_Minus else 1 / _ZOOM_STEP)
        elif key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            self.moved.emit()
            self._box.translateBy(x=step_s if key == Qt.Key.Key_Right else -step_s)
        else:
            super().keyPressEvent(event)
            return
        self._read_at(sum(self.span_s) / 2, self._panels[0])

    def _point_at(self, position: QPointF) -> None:
        for plot, panel in zip(self._plots, self._panels, strict=True):
            if plot.sceneBoundingRect().contains(position):
                self._read_at(plot.getViewBox().mapSceneToView(position).x(), panel)

    def _read_at(self, time_s: float, panel: Panel) -> None:
        if not len(self._times_s):
            return
        at = int(np.abs(self._times_s - time_s).argmin())
        time_s = float(self._times_s[at])
        for cursor in self._cursors:
            cursor.setValue(time_s)
            cursor.show()
        parts = [local_time(datetime.fromtimestamp(time_s)) if self._dated else f"At {duration(time_s)}"]
        # A panel with many lines takes the whole readout; the others share it.
        shown = [panel] if len(panel.lines) > 2 else [each for each in self._panels if len(each.lines) <= 2]
        for each in shown:
            for column, name in each.lines.items():
                if column in self._columns and np.isfinite(value := self._columns[column][at]):
                    number = f"{value * each.factor:.{each.decimals}f}"
                    parts.append(
                        f"{name}: {number}" if name.isdigit() else f"{name} {number} {each.unit}".strip()
                    )
        if time_s in self._marks:
            parts.insert(1, f"⚠ {self._marks[time_s]}")
        self.readout.setText("   ".join(parts))

    def leaveEvent(self, event: QEvent) -> None:
        self.readout.setText(_HINT)
        for cursor in self._cursors:
            cursor.hide()
