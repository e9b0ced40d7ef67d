"""The short and the daily history, as plots."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ubms_host import Battery, DailyRecord, ShortRecord
from ubms_host.gui.log_page import Fetch, LogPage
from ubms_host.gui.plots import Panel, PlotStack
from ubms_host.gui.session import Session
from ubms_host.gui.words import title_of
from ubms_host.history import Record

_SHORT_PANELS = (
    Panel("Pack", "V", 1e-3, 2, 0.2, {"pack_mv": ""}),
    Panel("Current", "A", 1e-3, 2, 0.2, {"mean_ma": "mean", "peak_ma": "peak"}),
    Panel("Charge", "%", 1, 1, 4, {"soc_pct": ""}),
    Panel("Temp.", "°C", 1, 0, 4, {"temperature_c": ""}),
)
_DAILY_PANELS = (
    Panel("Charge a day", "Ah", 1e-3, 2, 0.2, {"charged_mah": "in", "discharged_mah": "out"}),
    Panel("Peak discharge", "A", 1e-3, 2, 0.2, {"peak_discharge_ma": "peak"}),
    Panel("Temperature", "°C", 1, 0, 4, {"min_c": "lowest", "max_c": "highest"}),
)


class HistoryPage(LogPage):
    def __init__(
        self,
        session: Session,
        name: str,
        kind: type[Record],
        fetch: Fetch,
        panels: Sequence[Panel],
        pace: str,
    ) -> None:
        self.plots = PlotStack(title_of(name), panels)
        super().__init__(session, name, kind, fetch, self.plots)
        self._fields = [field for panel in panels for field in panel.lines]
        self._pace = pace
        self.plots.reset.connect(self.show_records)

    def show_records(self) -> str:
        records = list(self.records)
        dates_s = [record.time.timestamp() for record in records if record.time]
        dated = len(dates_s) == len(records) and all(a <= b for a, b in pairwise(dates_s))
        # A power cut can set pack time back a little.
        times_s = np.maximum.accumulate(
            np.array(dates_s if dated else [r.pack_time_s for r in records], float)
        )
        gaps = [place for place, record in enumerate(records) if place and record.after_gap]
        columns = {
            field: np.insert(np.array([getattr(r, field) for r in records], np.float32), gaps, np.nan)
            for field in self._fields
        }
        marks = {
            float(time_s): ", ".join(map(title_of, record.faults))
            for time_s, record in zip(times_s, records, strict=True)
            if record.faults
        }
        span_s = None
        if records:
            margin_s = max(0.02 * (times_s[-1] - times_s[0]), 5)
            span_s = (times_s[0] - margin_s, times_s[-1] + margin_s)
        breaks_s = [(times_s[place - 1] + times_s[place]) / 2 for place in gaps]  # a NaN breaks the line
        self.plots.show_data(np.insert(times_s, gaps, breaks_s), columns, span_s, dated=dated, marks=marks)
        faults = dict.fromkeys(title_of(name).lower() for record in records for name in record.faults)
        notes = (
            "" if records else f"The board writes one {self._pace}.",
            f"▼ marks a fault: {', '.join(faults)}." if faults else "",
            "Lines break where the power was off." if gaps else "",
            "" if dated else "Some dates are unknown, so the axis is the board's running time.",
        )
        return " ".join(filter(None, notes))


def short_history_page(session: Session) -> HistoryPage:
    pace = "each history interval"
    return HistoryPage(session, "short history", ShortRecord, Battery.short_history, _SHORT_PANELS, pace)


def daily_history_page(session: Session) -> HistoryPage:
    pace = "for each 24 hours that it has run"
    return HistoryPage(session, "daily history", DailyRecord, Battery.daily_history, _DAILY_PANELS, pace)
