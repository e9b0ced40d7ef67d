"""The settings form. Presets and restored files only fill it in: nothing reaches the board but by Save."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLineEdit, QMenu, QPushButton, QSizePolicy, QWidget

from ubms.storage.settings import CHEMISTRIES, preset_values
from ubms_host import Battery, LinkError, Refused, Settings, UbmsError, settings
from ubms_host.gui import dialogs, limits
from ubms_host.gui.session import Session
from ubms_host.gui.setting_row import SettingRow, as_shown
from ubms_host.gui.widgets import STRETCH, Card, Scrolled, button, column, label, row, set_tone
from ubms_host.gui.words import plain
from ubms_host.wording import counted

# A setting goes to the first group that matches its name, so a new one needs no entry here.
_GROUPS = {
    "Pack": "chemistry|cells|capacity|shunt",
    "Voltage protection": "ov_|uv_|dead_|ship_",
    "Current protection": ".*overcurrent|short_",
    "Temperature": ".*_c$",
    "Charging": "charge_|precharge_|termination|topup|cv_|adapter",
    "Discharging": "discharge_|peak_|enforce|low_",
    "Balancing": "balanc",
    "Board": "",
}
_STATE_NOTES = {
    "none": "The board has no settings yet. Choose a preset, check the pack's rows, and save.",
    "invalid": "The stored settings are not valid. Repair them, or choose a preset, and save.",
}


def _numbers(values: Mapping[str, settings.Value]) -> dict[str, int]:
    """Unchecked, since a board may hold an invalid set."""
    return {
        name: settings.choice_names(name).index(value) if isinstance(value, str) else value
        for name, value in values.items()
    }


class SettingsPage(QWidget):
    unsaved_changed = Signal(int)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._stored: Settings | None = None
        self._restored: set[str] = set()
        self._saving = self._filling = self._can_save = False
        self.filter = QLineEdit(placeholderText="Find a setting", clearButtonEnabled=True)
        self.filter.setAccessibleName("Find a setting")
        self.filter.setFixedWidth(220)
        self.filter.textChanged.connect(self._apply_filter)
        self._presets = QPushButton("Preset")
        menu = QMenu(self._presets)
        for number, chemistry in enumerate(CHEMISTRIES):
            text = f"{chemistry.upper()}, charged to {preset_values(number)['charge_mv'] / 1000:.2f} V"
            menu.addAction(text, partial(self._fill_preset, number))
        self._presets.setMenu(menu)
        self._back_up = button("Back up…", self.export)
        self._restore = button("Restore…", self._choose_backup)
        self.rows = {name: SettingRow(name) for name in settings.ROWS}
        self._groups = {title: Card(title=title) for title in _GROUPS}
        for name, line in self.rows.items():
            self._groups[next(t for t, start in _GROUPS.items() if re.match(start, name))].box.addWidget(line)
            line.edited.connect(partial(self._on_edit, name))
        self._form = Scrolled(column(*self._groups.values(), STRETCH))
        self._form.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.summary = label(wrap=True)
        self.summary.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self._discard = button("Discard changes", self.discard)
        self._save = button("Save to the board", self.save, "primary")
        tools = row(self.filter, STRETCH, self._presets, self._back_up, self._restore)
        page = column(tools, self._form, row(self.summary, self._discard, self._save))
        page.setStretch(1, 1)
        self.setLayout(page)
        session.opened.connect(self._forget)
        session.came_online.connect(self.refresh)
        session.updated.connect(self._enable)
        self._forget()

    def _forget(self) -> None:
        self._saving = False
        self._load(None, keep_edits=False)

    @property
    def unsaved(self) -> list[SettingRow]:
        return [line for line in self.rows.values() if line.changed]

    @property
    def _state(self) -> str | None:
        return self._stored.state if self._stored else None

    def refresh(self) -> None:
        self._session.run(Battery.settings, self._load, self._not_read)

    def _not_read(self, error: Exception) -> None:
        if not isinstance(error, LinkError):  # which is told already, and ends in another try
            self._session.complain(error)

    def _load(self, stored: Settings | None, keep_edits: bool = True) -> None:
        self._stored, self._filling = stored, True
        numbers = _numbers(stored.values) if stored else {}
        for name, line in self.rows.items():
            line.load(numbers.get(name), keep_edits)
        self._filling = False
        if not keep_edits:
            self._restored.clear()
        self._apply_filter()
        self._summarise()

    def discard(self) -> None:
        self._load(self._stored, keep_edits=False)

    def _apply_filter(self) -> None:
        words = self.filter.text().lower().split()
        for line in self.rows.values():
            line.setVisible(line.stored is not None and all(word in line.search_text for word in words))
        for card in self._groups.values():
            card.setVisible(any(not line.isHidden() for line in card.findChildren(SettingRow)))

    def _on_edit(self, name: str) -> None:
        if self._filling:
            return
        if name == "chemistry" and self._state == "none":  # as the board would fill them in
            self._fill(preset_values(self.rows[name].number()))
        self._summarise()

    def _summarise(self) -> None:
        count = len(self.unsaved)
        notes = [f"{counted(count, 'unsaved change')}."] if count else []
        if self._state in _STATE_NOTES:
            notes.append(_STATE_NOTES[self._state])
        elif self.rows["chemistry"].changed and not self.rows["charge_mv"].changed:
            notes.append("The voltage limits are still the old chemistry's; a preset sets them too.")
        resting = "These are the board's settings. Voltages are per cell." if self._stored else "Reading…"
        self.summary.setText(" ".join(notes) or resting)
        set_tone(self.summary, "accent" if notes else "")
        self.unsaved_changed.emit(count)
        self._can_save = bool(count) or self._state == "none"
        self._enable()

    def _enable(self) -> None:
        ready = self._stored is not None and not self._saving
        for widget in (self._form, self._presets, self._restore):
            widget.setEnabled(ready)
        self._back_up.setEnabled(ready and self._state != "none")
        self._discard.setEnabled(ready and self._can_save)
        self._save.setEnabled(ready and self._can_save and self._session.online)

    def _fill(self, numbers: Mapping[str, int]) -> None:
        self._filling = True
        for name, number in numbers.items():
            self.rows[name].put(number)
        self._filling = False
        self._summarise()

    def _fill_preset(self, chemistry: int) -> None:
        self._fill(preset_values(chemistry))
        self._session.say(f"The form has the {CHEMISTRIES[chemistry].upper()} preset. Check it, and save.")

    # Saving

    def save(self) -> None:
        if not (self._stored and self._save.isEnabled()):
            return
        if wrong := next((line for line in self.unsaved if line.problem), None):
            self._point_at(wrong)
            self._session.complain(UbmsError(f"{wrong.problem} Nothing was saved."))
            return
        names, before = [line.name for line in self.unsaved], _numbers(self._stored.values)
        if self._state == "none":
            # The board works out what is not sent, from the chemistry and the capacity.
            names += ["chemistry", *self._restored]
            before |= preset_values(self.rows["chemistry"].number())
        changes = {name: self.rows[name].number() for name in names}
        send = partial(self._send, self._stored, changes)
        if wider := limits.widened(before, changes):
            lines = [
                f"{self.rows[n].title}: {as_shown(n, before[n])} → {as_shown(n, changes[n])}" for n in wider
            ]
            advice = "A limit beyond the cells' datasheet can make them catch fire."
            question = f"This widens {counted(len(wider), 'safety limit')}. Save anyway?"
            dialogs.ask(self, question, "\n".join([*lines, "", advice]), {"Widen and save": send})
        else:
            send()

    def _send(self, seen: Settings, changes: dict[str, int]) -> None:
        def configure(battery: Battery) -> Settings:
            # What was agreed to holds only for the settings that the user saw.
            if battery.settings() != seen:
                raise UbmsError(
                    "The board's settings have changed meanwhile. Check the form, and save again."
                )
            battery.configure(changes)
            return battery.settings()

        self._saving = True
        self.filter.setFocus()  # or Qt passes it on from the disabled form, out of the page
        self._enable()
        self._session.run(configure, self._saved, self._not_saved)

    def _saved(self, stored: Settings) -> None:
        self._saving = False
        self._load(stored, keep_edits=False)
        self._session.say("The settings are saved and in force.")
        self._session.commanded.emit()

    def _not_saved(self, error: Exception) -> None:
        self._saving = False
        self._enable()
        if isinstance(error, Refused):
            if error.setting in self.rows:
                self.rows[error.setting].refuse(error.why)
                self._point_at(self.rows[error.setting])
            error = UbmsError(f"{plain(error)} Nothing was saved.")
        else:
            self.refresh()
        self._session.complain(error)

    def _point_at(self, line: SettingRow) -> None:
        if line.isHidden():
            self.filter.clear()
        self._form.ensureWidgetVisible(line)
        line.editor.setFocus()

    def if_saved(self, action: Callable[[], object]) -> None:
        """Does something that would lose the unsaved changes, once the user agrees to that."""

        def discard_and_act() -> None:
            self.discard()
            action()

        if lines := self.unsaved:
            question = f"Discard {counted(len(lines), 'unsaved change')}?"
            dialogs.ask(self, question, ", ".join(line.title for line in lines), {"Discard": discard_and_act})
        else:
            action()

    # Files

    def export(self) -> None:
        if self._stored and self._back_up.isEnabled():
            write = partial(self._write_backup, self._stored.values)
            dialogs.choose_file(self, "Back up the board's settings", "settings.toml", write)

    def _write_backup(self, values: Mapping[str, settings.Value], path: Path) -> None:
        without = ", without the unsaved changes" if self.unsaved else ""
        self._session.in_background(
            lambda: settings.write_file(path, values),
            lambda _: self._session.say(f"Backed up the board's settings to {path}{without}."),
        )

    def _choose_backup(self) -> None:
        def read(path: Path) -> None:
            self._session.in_background(lambda: settings.read_file(path), partial(self._fill_from, path))

        dialogs.choose_file(self, "Restore settings", "settings.toml", read, saving=False)

    def _fill_from(self, path: Path, values: Mapping[str, settings.Value]) -> None:
        if missing := [name for name in values if self.rows[name].stored is None]:
            self._session.complain(
                UbmsError(f"This board's firmware has no {missing[0]}, which {path} sets.")
            )
            return
        self._restored |= set(values)
        self._fill(_numbers(values))
        outcome = "Check them, and save." if self._can_save else "The board already has them."
        self._session.say(f"The form has the settings of {path}. {outcome}")
