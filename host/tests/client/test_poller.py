"""The reconnecting poller, on the twin."""

import queue
import threading
from concurrent.futures import CancelledError
from pathlib import Path

import pytest

from host.tests.support import TIMEOUT_S
from ubms_host import Battery, LinkError, Poller, Refused


class Watcher:
    """Steps a poller in virtual time, and notes when each update came."""

    def __init__(self, board, **options):
        self.board, self.updates = board, []
        self.poller = Poller(
            board.connect,
            lambda snapshot: self.updates.append((board.sim.time_s, snapshot)),
            monotonic=lambda: board.sim.time_s,
            **options,
        )

    def run(self, duration_s):
        self.updates.clear()
        sim = self.board.sim
        start_s = sim.time_s
        while sim.time_s < start_s + duration_s:
            wait_s = self.poller.step()
            sim.advance(max(0.001, min(wait_s, start_s + duration_s - sim.time_s)))
        return [(time_s - start_s, snapshot) for time_s, snapshot in self.updates]


@pytest.mark.parametrize("interval_s", [1, 60])
@pytest.mark.parametrize("lost", ["port", "wire"])
def test_field_case_unplugged_host(start, lost, interval_s):
    board = start(adapter_v=24)
    watcher = Watcher(board, interval_s=interval_s)
    watcher.run(9.5)
    last_status = watcher.poller.latest.status
    if lost == "port":
        board.cable.unplug_after_bytes = 5  # in mid-frame
    else:
        board.sim.apply(uart="unplugged")
    outage = watcher.run(30)
    assert outage[0][0] < 3
    assert all(snapshot.stale and snapshot.status is last_status for _, snapshot in outage)

    board.cable.plugged = True
    board.sim.apply(uart="ok")
    back_s, snapshot = next(update for update in watcher.run(6) if not update[1].stale)
    assert back_s < 5
    assert snapshot.status.uptime_s > 40 and snapshot.status.charger == "cc"
    assert snapshot.status.totals.charged_mah > 25


def test_polls_keep_their_interval(start):
    times_s = [time_s for time_s, _ in Watcher(start(), interval_s=2).run(21)]
    assert times_s[1:] == pytest.approx([times_s[1] + 2 * count for count in range(10)], abs=0.1)


@pytest.mark.parametrize("heartbeat", [True, False])
def test_the_board_sleeps_only_without_the_heartbeat(start, heartbeat):
    board = start()
    Watcher(board, interval_s=300, heartbeat=heartbeat).run(200)
    assert (board.sim.truth()["awake_s"] > 190) == heartbeat


def test_a_board_that_restarts_unnoticed_gets_the_date_again(start):
    board = start(30)
    watcher = Watcher(board, interval_s=10, heartbeat=False)
    watcher.run(5)
    board.sim.apply(mcu="reset")
    assert not any(snapshot.stale for _, snapshot in watcher.run(10))
    assert Battery(board.open(), clock=None).clock().unix_s == pytest.approx(board.unix_s(), abs=2)


def test_commands_share_the_line_and_polls_go_on_during_a_download(start):
    board, updates = start(1500, settings={"history_interval_s": 6}), queue.SimpleQueue()

    def download(battery):
        before = updates.qsize()
        return len(battery.short_history()), updates.qsize() - before

    with Poller(board.connect, updates.put, monotonic=lambda: board.sim.time_s) as poller:
        count, polls = poller.submit(download).result(TIMEOUT_S)
        assert count >= 249 and polls >= 3
        with pytest.raises(Refused):
            poller.submit(lambda battery: battery.configure(cells=9)).result(TIMEOUT_S)
        poller.submit(lambda battery: battery.switch("charge", False)).result(TIMEOUT_S)
        while updates.get(timeout=TIMEOUT_S).status.charge_switch:
            pass
    with pytest.raises(CancelledError):
        poller.submit(lambda battery: battery.ship()).result(TIMEOUT_S)


def test_a_command_is_not_kept_for_the_links_return(start):
    board = start()
    board.cable.plugged = False
    with Poller(board.connect) as poller, pytest.raises(LinkError, match="no port"):
        poller.submit(lambda battery: battery.ship()).result(TIMEOUT_S)
    assert poller.latest.status is None and poller.latest.stale


def test_stopping_ends_a_download(start):
    board, begun = start(600, settings={"history_interval_s": 6}), threading.Event()

    def progress(done, total):
        poller.stop()
        begun.set()

    with Poller(board.connect) as poller, pytest.raises(LinkError, match="closed"):
        poller.submit(lambda battery: battery.short_history(progress)).result(TIMEOUT_S)
    assert begun.is_set()


def test_the_port_may_be_a_path_as_for_a_battery(start):
    start()
    poller = Poller(Path("cable"))
    poller.step()
    assert len(poller.latest.status.cells_mv) == 4
