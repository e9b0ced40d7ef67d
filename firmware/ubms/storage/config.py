"""The settings in force, and the way from a request to a whole, checked set."""

from ubms.description import Board
from ubms.storage import settings
from ubms.storage.settings import CHEMISTRIES, SettingError

NONE_STORED, IN_FORCE, INVALID = 0, 1, 2


class Config:
    def __init__(self, board: Board) -> None:
        self._board = board
        # Every part holds this one dict. Unconfigured, it has defaults that serve only to measure.
        self.values = settings.initial_values(board, CHEMISTRIES[0], {})
        self.shown = self.values  # what the host sees and edits: an invalid set stays for repair
        self.state = NONE_STORED
        self.loaded = False  # until the stored data has been read, nothing may be written over it

    @property
    def in_force(self) -> bool:
        return self.state == IN_FORCE

    @property
    def unconfigured_reason(self) -> str | None:
        return ("no_settings", None, "bad_settings")[self.state] if self.loaded else "no_storage"

    def restore(self, blob: bytes | None) -> None:
        self.loaded = True
        if blob is None:
            return
        stored = settings.decode(blob)
        try:
            settings.check(stored, self._board)
        except SettingError:
            self.shown, self.state = stored, INVALID
        else:
            self.apply(stored)

    def apply(self, values: dict[str, int]) -> None:
        self.values.update(values)
        self.shown, self.state = self.values, IN_FORCE

    def changed(self, changes: dict[str, int]) -> dict[str, int] | None:
        """The set after these changes, or SettingError. None without a set or a chemistry to start one."""
        if self.state != NONE_STORED:
            values = dict(self.shown)
            values.update(changes)
            settings.check(values, self._board)
            return values
        if "chemistry" not in changes:
            return None
        return self._new_set(changes["chemistry"], changes)

    def with_preset(self, chemistry: int) -> dict[str, int]:
        """Keeps all that does not depend on the chemistry, if the result can run."""
        fresh = self._new_set(chemistry, {})
        try:
            return self.changed(settings.preset_values(chemistry)) or fresh
        except SettingError:
            if self.in_force:
                raise
            return fresh

    def _new_set(self, chemistry: int, changes: dict[str, int]) -> dict[str, int]:
        if not 0 <= chemistry < len(CHEMISTRIES):
            raise SettingError("chemistry", settings.NOT_A_CHOICE)
        return settings.initial_values(self._board, CHEMISTRIES[chemistry], dict(changes))
