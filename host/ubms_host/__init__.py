"""The host side of ubms: client library, command line, simulator launcher and tools."""

from ubms_host.battery import Battery
from ubms_host.errors import UbmsError
from ubms_host.fault_text import FaultDetail
from ubms_host.history import DailyRecord, Event, History, ShortRecord
from ubms_host.link import LinkError
from ubms_host.link.payloads import Refused
from ubms_host.link.ports import list_ports
from ubms_host.poller import Poller, Snapshot
from ubms_host.settings import Settings
from ubms_host.status import Status

__all__ = [
    "Battery",
    "DailyRecord",
    "Event",
    "FaultDetail",
    "History",
    "LinkError",
    "Poller",
    "Refused",
    "Settings",
    "ShortRecord",
    "Snapshot",
    "Status",
    "UbmsError",
    "list_ports",
]
