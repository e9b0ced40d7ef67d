"""The drivers for one board, built from its description."""

from ubms import ports
from ubms.description import Board
from ubms.drivers.bq769x0 import Bq769x0
from ubms.drivers.eeprom import Eeprom
from ubms.drivers.i2c_bus import I2cBus
from ubms.drivers.panel import Panel
from ubms.drivers.serial_line import SerialLine
from ubms.storage.layout import EEPROMS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.drivers.buck import BuckDriver
    from ubms.drivers.flyback import FlybackDriver


class Hardware:
    def __init__(self, board: Board, settings: dict[str, int]) -> None:
        self.reset_cause: str = ports.load(board.port).reset_cause()
        self.panel = Panel(board)
        self.buck: BuckDriver | None = None
        self.flyback: FlybackDriver | None = None
        if board.buck or board.flyback:  # a board is spared the memory for what it lacks
            from ubms.drivers.loop_timer import LoopTimer

            timer = LoopTimer(ports.load(board.port))
            if board.buck:
                from ubms.drivers import buck

                self.buck = buck.BuckDriver(board.buck, timer)
            if board.flyback:
                from ubms.drivers import flyback

                self.flyback = flyback.FlybackDriver(board.flyback, timer)
        bus = I2cBus(board)
        self.afe = Bq769x0(bus, board, settings)
        self.eeprom = Eeprom(bus, EEPROMS[board.eeprom][0]) if board.eeprom else None
        if self.eeprom and board.eeprom_optional and not bus.stuck and not self.eeprom.answers():
            self.eeprom = None
        self.line = SerialLine(board, settings["baud"])

    @property
    def converting(self) -> bool:
        return bool((self.buck and self.buck.running) or (self.flyback and self.flyback.cell))

    def all_off(self) -> None:
        """The pins first: they work with the bus dead."""
        if self.buck:
            self.buck.stop()
        if self.flyback:
            self.flyback.stop()
        self.panel.set_outputs(0, False, False)
        self.afe.all_off()
