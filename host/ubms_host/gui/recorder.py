"""The button that records every reading to a CSV file."""

from datetime import datetime
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QPushButton

from ubms_host import Snapshot, UbmsError
from ubms_host.csv_files import Recording
from ubms_host.gui import dialogs
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import set_tone
from ubms_host.wording import counted


class Recorder(QPushButton):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._recording: Recording | None = None
        self.setAutoDefault(True)
        self.clicked.connect(self._toggle)
        session.opened.connect(self._stop)
        session.updated.connect(self._add)
        self._show()

    def _toggle(self) -> None:
        if self._recording:
            self._stop()
        else:
            name = f"ubms-{datetime.now():%Y-%m-%d-%H%M}.csv"
            dialogs.choose_file(self, "Record the readings", name, self._chosen, confirm_overwrite=False)

    def _chosen(self, path: Path) -> None:
        if path.exists():
            answers = {
                "Add to it": partial(self._start, path),
                "Replace it": partial(self._start, path, True),
            }
            dialogs.ask(self, f"{path.name} exists.", "An earlier recording can be continued.", answers)
        else:
            self._start(path)

    def _start(self, path: Path, overwrite: bool = False) -> None:
        self._recording = Recording(path, overwrite)
        self._session.say(f"Recording to {path}.")
        self._add(self._session.latest)

    def _add(self, snapshot: Snapshot) -> None:
        recording, status = self._recording, None if snapshot.stale else snapshot.status
        # The first row fixes the columns, so it waits for a board that knows its cells.
        if recording and status and snapshot.time and (recording.rows or status.cells_mv):
            write = partial(recording.add, status, snapshot.time)
            self._session.in_background(write, lambda _: self._show(), partial(self._failed, recording))
        self._show()

    def _failed(self, recording: Recording, error: Exception) -> None:
        if recording is self._recording:
            self._recording = None
            self._session.in_background(recording.close)
            self._session.complain(UbmsError(f"The recording has stopped. {error}"))
            self._show()

    def _stop(self) -> None:
        recording, self._recording = self._recording, None
        if recording:
            self._session.in_background(
                recording.close,
                lambda _: self._session.say(
                    f"Recorded {counted(recording.rows, 'row')} to {recording.path}."
                ),
            )
        self._show()

    def _show(self) -> None:
        recording = self._recording
        self.setText(f"■ Stop recording ({counted(recording.rows, 'row')})" if recording else "● Record…")
        self.setEnabled(bool(recording) or self._session.online)
        set_tone(self, "danger" if recording else "")
