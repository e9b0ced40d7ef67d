"""How a run ends early."""


class Violation(BaseException):
    """The firmware did something that would damage or hang a real board.

    Not an `Exception`, so that the firmware's own error handling cannot swallow it.
    """

    def __init__(self, name: str, detail: str) -> None:
        self.name = name
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}"
