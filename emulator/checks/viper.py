"""What viper gains in the current loop, against the same source run as bytecode."""

import ast
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from bench import Figure
from emulator.checks.budgets import tick_times_us
from emulator.checks.setups import rig_at_repl
from ubms_host.flash.build import compile_module
from ubms_host.paths import FIRMWARE_DIR

_CASTS = ("int", "ptr16", "ptr32")
# Bytecode reaches the registers most quickly as an array of `uctypes`.
_REGISTER_ARRAY = (
    "uctypes.struct(uctypes.addressof(registers), {'all': (uctypes.ARRAY, uctypes.UINT16 | 80)}).all"
)


class _WithoutViper(ast.NodeTransformer):
    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.decorator_list = []
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        return node.args[0] if isinstance(node.func, ast.Name) and node.func.id in _CASTS else node


def against_bytecode(uf2: Path) -> Iterator[Figure]:
    tree = ast.parse((FIRMWARE_DIR / "ubms" / "control" / "current_loop.py").read_text("utf-8"))
    plain = compile_module("plain", ast.unparse(_WithoutViper().visit(tree)), "rp2")
    rig, repl = rig_at_repl(uf2, {"board": {"balancer": "passive"}}, "bare_loop", extra={"plain.mpy": plain})
    rig.set_adapter(24)
    repl.run("import uctypes, plain; from bare_loop import *; registers = rp2.pwm_registers()")

    def measure(make_tick: str, registers: str) -> tuple[float, int]:
        allocated = repl.run(f"timer, allocated = start({make_tick}, {registers}); print(allocated)")
        time_us = fmean(tick_times_us(rig.chip, 20))
        repl.run("timer.deinit()")
        return time_us, int(allocated)

    empty_us, _ = measure("lambda parts: lambda timer: None", "None")
    viper_us, allocated = measure("loop.make_tick", "registers")
    bytecode_us, _ = measure("plain.make_tick", _REGISTER_ARRAY)
    yield Figure("Tick with an empty handler in bytecode", empty_us, "µs")
    yield Figure("Buck's tick in viper", viper_us, "µs", at_most=25)
    yield Figure("Allocated by 100 ticks", allocated, "B", at_most=0)
    yield Figure("Buck's tick as bytecode", bytecode_us, "µs")
    yield Figure("Bytecode over viper", bytecode_us / viper_us, "×", at_least=2.5)
