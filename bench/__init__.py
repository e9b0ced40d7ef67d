"""Benchmarks. Each public module has `run() -> list[Figure]`; `make bench ONLY=name` runs one."""

import sys
from dataclasses import dataclass
from pathlib import Path

from ubms_host.paths import BOARDS_DIR

sys.path.append(str(BOARDS_DIR))  # the twin is the package `sim`

OUTPUT_DIR = Path("build/bench")


@dataclass(frozen=True)
class Figure:
    """One measured value. Without a bound it is shown for comparison only."""

    what: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def target(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        return ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)

    @property
    def met(self) -> bool:
        low_ok = self.at_least is None or self.value >= self.at_least
        return low_ok and (self.at_most is None or self.value <= self.at_most)


def show(title: str, figures: list[Figure]) -> bool:
    """Prints the figures as a Markdown table and says whether all met their targets."""
    print(f"\n## {title}\n\n| What | Measured | Target | |\n| --- | --- | --- | --- |")
    for figure in figures:
        verdict = ("met" if figure.met else "MISSED") if figure.target else ""
        value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.4g}"
        print(f"| {figure.what} | {value} {figure.unit} | {figure.target} | {verdict} |", flush=True)
    return all(figure.met for figure in figures)
