"""What the self-test reports."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Result = Literal["pass", "skip", "warn", "fail"]
_BY_WEIGHT: tuple[Result, ...] = ("skip", "pass", "warn", "fail")


@dataclass(frozen=True)
class Finding:
    result: Result
    code: str  # a stable name, for scripts
    text: str  # what was seen
    look_at: str | None = None  # the wire or part; for a skip, what it needs


def passed(code: str, text: str) -> Finding:
    return Finding("pass", code, text)


def skipped(code: str, text: str, needs: str | None = None) -> Finding:
    return Finding("skip", code, text, needs)


def doubtful(code: str, text: str, look_at: str) -> Finding:
    return Finding("warn", code, text, look_at)


def failed(code: str, text: str, look_at: str) -> Finding:
    return Finding("fail", code, text, look_at)


@dataclass(frozen=True)
class StepResult:
    step: str
    findings: list[Finding]

    @property
    def result(self) -> Result:
        """The gravest of its findings; a skip only if nothing at all was checked."""
        return max((finding.result for finding in self.findings), key=_BY_WEIGHT.index)


@dataclass(frozen=True)
class Report:
    board: str
    version: str
    steps: list[StepResult]

    @property
    def passed(self) -> bool:
        return not self.findings("fail")

    def findings(self, result: Result) -> list[Finding]:
        return [finding for step in self.steps for finding in step.findings if finding.result == result]

    def to_dict(self) -> dict[str, Any]:
        """The object that `ubms selftest --json` prints."""
        steps = [{"step": step.step, "result": step.result} | asdict(step) for step in self.steps]
        return {"board": self.board, "version": self.version, "passed": self.passed, "steps": steps}
