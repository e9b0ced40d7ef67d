"""Not a test: the MicroPython end of `flash_support.LoopbackBoard`, run as a process of its own.

It executes what the REPL receives, on the twin, with its working directory as the board's flash. The
package `ubms` comes from source, since the flashed one holds Arm code; `board.mpy` is the flashed file.
"""

import json
import sys


class Namespace:
    pass


def serve(setup):
    sys.path[:] = [setup["firmware_dir"], setup["boards_dir"], ""]
    from sim import api, standin
    from sim.firmware import traceback_text
    from sim.mcu import Mcu
    from sim.twin import Twin

    standin.install()
    twin = Twin(setup, bytes(setup["image"]))
    mcu = Mcu(twin, setup)
    api.attach(mcu)
    api.install()
    heap = sys.modules["gc"]
    heap.mem_free, heap.mem_alloc = lambda: setup["heap_bytes"], lambda: 0
    reported = sys.modules["sys"] = Namespace()
    reported.path, reported.modules = sys.path, sys.modules
    reported.platform, reported.implementation = "rp2", Namespace()
    for name, value in setup["implementation"].items():
        setattr(reported.implementation, name, tuple(value) if name == "version" else value)
    time_up = twin.clock.alarm(lambda: mcu.interrupt(KeyboardInterrupt()))
    printed = []
    own = {"twin": twin, "mcu": mcu, "modules": sys.modules, "time_up": time_up}
    own["print"] = lambda value, end="\r\n": printed.append(str(value) + end)
    names = dict(own)

    while line := sys.stdin.readline():
        source, error = json.loads(line), ""
        printed.clear()
        try:
            if source is None:
                mcu.soft_reset()
                names = dict(own)
                for name in [name for name in sys.modules if name.split(".")[0] in ("board", "ubms")]:
                    del sys.modules[name]
            else:
                exec(source, names)
        except BaseException as exception:
            error = traceback_text(exception)
        print(json.dumps(["".join(printed), error]))
        sys.stdout.flush()


if __name__ == "__main__":
    with open(sys.argv[1]) as file:
        serve(json.load(file))
