"""What a worker is waiting out, such as a registry that is down. A restart would not mend it."""


class Outages:
    """While there is one, /readyz fails with its reason, and lag is not taken for a stall."""

    def __init__(self) -> None:
        self._reasons: dict[str, str] = {}

    def begin(self, name: str, reason: str) -> None:
        self._reasons[name] = reason

    def end(self, name: str) -> None:
        self._reasons.pop(name, None)

    def reason(self) -> str | None:
        return "; ".join(list(self._reasons.values())) or None
