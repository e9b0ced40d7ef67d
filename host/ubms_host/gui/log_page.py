"""What the pages of the board's three logs share: the download, its progress, and the export."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QProgressBar, QSizePolicy, QWidget

from ubms_host import Battery, History, LinkError, Refused
from ubms_host.csv_files import write_history
from ubms_host.download import Progress
from ubms_host.gui import dialogs
from ubms_host.gui.session import Cancelled, Session
from ubms_host.gui.widgets import button, column, label, row
from ubms_host.gui.words import plain
from ubms_host.history import Record
from ubms_host.textfile import replacing
from ubms_host.wording import counted

Fetch = Callable[[Battery, Progress], History[Any]]


class LogPage(QWidget):
    """Downloads its log when it is first shown, and again on request."""

    def __init__(
        self, session: Session, name: str, kind: type[Record], fetch: Fetch, content: QWidget, *tools: QWidget
    ) -> None:
        super().__init__()
        self._session, self._name, self._kind, self._fetch = session, name, kind, fetch
        self.records: History[Any] = History()
        self._wanted = True
        self._cancel: Callable[[], None] | None = None
        self._download = button("Download again", self._download_or_cancel)
        self._export = button("Export CSV…", self.export)
        self.progress = QProgressBar(textVisible=False)
        self.progress.setAccessibleName("Download")
        self.progress.setFixedWidth(160)
        self.summary = label(role="muted", wrap=True)
        self.summary.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        page = column(row(self._download, self.progress, self.summary, *tools, self._export), content)
        page.setStretch(1, 1)
        self.setLayout(page)
        session.opened.connect(self._forget)
        session.came_online.connect(self._download_if_wanted)
        session.updated.connect(self._enable)

    def show_records(self) -> str:
        """Shows `records`, and returns what the user should know about them."""
        raise NotImplementedError

    @property
    def downloading(self) -> bool:
        return self._cancel is not None

    def refresh(self) -> None:
        """Downloads the log as soon as it is on screen and the board answers."""
        self._wanted = True
        self._download_if_wanted()

    def showEvent(self, _: QShowEvent) -> None:
        self._download_if_wanted()

    def _forget(self) -> None:
        self.records, self._wanted = History(), True
        self.show_records()
        self._end("Not downloaded yet.")

    def _download_or_cancel(self) -> None:
        if self._cancel:
            self._wanted = False
            self._cancel()
        else:
            self.refresh()

    def _download_if_wanted(self) -> None:
        if self._wanted and self.isVisible() and self._session.online and not self.downloading:
            self._wanted = False
            self._cancel = self._session.download(self._fetch, self._show_progress, self._got, self._failed)
            self._show_progress(0, 0)
            self._enable()

    def _show_progress(self, done: int, total: int) -> None:
        self.progress.setRange(0, max(total, 1))
        self.progress.setValue(done)
        self.summary.setText(f"Downloading: {done} of {total} records" if total else "Downloading…")

    def _got(self, records: History[Any]) -> None:
        self.records = records
        lost = f" {records.unreadable} could not be read." if records.unreadable else ""
        count = counted(len(records), "record") if records else "No records"
        self._end(f"{count} at {datetime.now():%H:%M:%S}.{lost} {self.show_records()}".strip())
        self._download_if_wanted()

    def _failed(self, error: Exception) -> None:
        self._wanted = isinstance(error, LinkError)  # for when the board is back
        if isinstance(error, Refused) and error.cause == "not_fitted":
            self._end("This board has no EEPROM, so it keeps no logs.")
        else:
            self._end(
                plain(error) if isinstance(error, Cancelled) else f"The download failed. {plain(error)}"
            )

    def _end(self, summary: str) -> None:
        self._cancel = None
        self.summary.setText(summary)
        self._enable()

    def _enable(self) -> None:
        self._download.setText("Cancel" if self.downloading else "Download again")
        self._download.setEnabled(self.downloading or self._session.online)
        self._export.setEnabled(bool(self.records))
        self.progress.setVisible(self.downloading)

    def export(self) -> None:
        if self.records:
            suggestion = f"{self._name.replace(' ', '-')}.csv"
            dialogs.choose_file(self, f"Export the {self._name}", suggestion, self._export_to)

    def _export_to(self, path: Path) -> None:
        records = self.records

        def write() -> None:
            with replacing(path) as file:
                write_history(file, self._kind, records)

        success = f"Exported {counted(len(records), 'record')} to {path}."
        self._session.in_background(write, lambda _: self._session.say(success))
