"""One row of the settings table, as a line of the form."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from ubms_host import UbmsError, settings
from ubms_host.explanations import SETTING_HELP
from ubms_host.gui.widgets import Choice, column, label, row, set_tone
from ubms_host.gui.words import capital, title_of


def title_of_setting(name: str) -> str:
    stem, unit = name.rpartition("_")[0], settings.unit_of(name)
    if not unit:
        return title_of(name)
    if unit == "°C":
        return f"{title_of(stem)} temperature"
    # charge_mv and charge_ma differ only in their unit.
    if sum(other.rpartition("_")[0] == stem for other in settings.ROWS) > 1 or "_" not in stem:
        quantity = {"mV": "voltage", "mA": "current", "s": "time"}.get(unit, "")
        if quantity not in stem:
            return f"{title_of(stem)} {quantity}"
    return title_of(stem)


def as_shown(name: str, number: int) -> str:
    value = settings.shown(name, number)
    return str(value).upper() if name == "chemistry" else settings.with_unit(name, value)


class SettingRow(QWidget):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.title = name, title_of_setting(name)
        self.stored: int | None = None
        setting, unit = settings.ROWS[name], settings.unit_of(name)
        self.editor: Choice | QLineEdit
        if setting.choices:
            numbers = [settings.number_of(name, choice) for choice in setting.choices]
            self.editor = Choice(self.title, {as_shown(name, number): number for number in numbers})
            self.editor.currentIndexChanged.connect(self._on_edit)
        else:
            # A spin box would silently turn a value that is out of range into another one.
            self.editor = QLineEdit(maxLength=24, alignment=Qt.AlignmentFlag.AlignRight)
            self.editor.textChanged.connect(self._on_edit)
        limits = "" if setting.choices else settings.allowed(name)
        meaning = SETTING_HELP.get(name, "")
        self.editor.setAccessibleName(f"{self.title} {unit}".strip())
        self.editor.setAccessibleDescription(f"{meaning}. {limits}")
        self.search_text = f"{name} {self.title} {meaning}".lower()
        self.mark = label(wrap=True)
        units, ranges = label(unit), label(limits, "muted")
        digit_px = self.fontMetrics().horizontalAdvance("0")
        for widget, digits in ((self.editor, 15), (units, 5), (ranges, 16), (self.mark, 30)):
            widget.setFixedWidth(digits * digit_px)
        names = row(label(self.title, "strong"), label(name, "muted"), None)
        line = row(
            column(names, label(meaning, "muted", wrap=True), gap_px=1), self.editor, units, ranges, self.mark
        )
        line.setStretch(0, 1)
        line.setContentsMargins(0, 3, 0, 3)
        self.setLayout(line)

    def number(self) -> int:
        """What the editor holds. Raises UbmsError unless the setting takes it."""
        typed = self.editor.currentData() if isinstance(self.editor, Choice) else self.editor.text()
        return settings.number_of(self.name, typed.replace("−", "-") if isinstance(typed, str) else typed)

    @property
    def problem(self) -> str:
        try:
            self.number()
        except UbmsError as error:
            return str(error)
        return ""

    @property
    def changed(self) -> bool:
        if self.stored is None:
            return False
        if isinstance(self.editor, Choice):
            return self.editor.currentData() not in (self.stored, None)
        return self.editor.text() != str(self.stored) if self.problem else self.number() != self.stored

    def put(self, number: int) -> None:
        if isinstance(self.editor, Choice):
            self.editor.choose(number)
        else:
            self.editor.setText(str(number))

    def load(self, stored: int | None, keep_edit: bool) -> None:
        """None is a row that the board's firmware does not have."""
        keep = keep_edit and self.changed
        self.stored = stored
        if stored is not None and not keep:
            self.put(stored)
        self.refuse("")

    def refuse(self, why: str) -> None:
        """Shows the board's objection until the row is edited."""
        problem = why or (self.problem if self.stored is not None else "")
        if problem:
            mark, tone = f"✕ {capital(problem.removeprefix(f'{self.name} '))}", "danger"
        elif self.changed and self.stored is not None:
            mark, tone = f"● Unsaved, was {as_shown(self.name, self.stored)}", "accent"
        else:
            mark, tone = "", ""
        self.mark.setText(mark)
        set_tone(self.mark, tone)
        set_tone(self.editor, tone)

    def _on_edit(self) -> None:
        self.refuse("")
        self.edited.emit()
