"""Questions to the user. None blocks: readings and recording go on behind them."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget


def _box(parent: QWidget, icon: QMessageBox.Icon, headline: str, text: str) -> QMessageBox:
    box = QMessageBox(icon, "ubms", headline, parent=parent.window())
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setInformativeText(text)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return box


def ask(parent: QWidget, question: str, text: str, answers: Mapping[str, Callable[[], object]]) -> None:
    """Offers `answers`, and Cancel, which is what Enter and Escape choose."""
    box = _box(parent, QMessageBox.Icon.Warning, question, text)
    for answer, action in answers.items():
        chosen = box.addButton(answer, QMessageBox.ButtonRole.AcceptRole)
        chosen.clicked.connect(lambda _=False, action=action: action())
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.open()


def tell(parent: QWidget, headline: str, text: str) -> None:
    _box(parent, QMessageBox.Icon.NoIcon, headline, text).open()


def choose_file(
    parent: QWidget,
    title: str,
    name: str,
    chosen: Callable[[Path], object],
    *,
    saving: bool = True,
    confirm_overwrite: bool = True,
) -> None:
    """`name` is the suggestion, and its ending the kind of file."""
    suffix = name.rpartition(".")[2]
    dialog = QFileDialog(parent.window(), title, "", f"{suffix.upper()} files (*.{suffix});;All files (*)")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if saving:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite, not confirm_overwrite)
        dialog.setDefaultSuffix(suffix)
        dialog.selectFile(name)
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.fileSelected.connect(lambda path: chosen(Path(path)))
    dialog.open()
