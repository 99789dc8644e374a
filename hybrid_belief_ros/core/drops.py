"""The count of what was dropped, by cause."""

from collections import Counter


class Drops:
    """Input that could not be used. `counts` and `examples` are keyed by the cause."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.standing: dict[str, str] = {}
        """Warnings that hold until their subject is withdrawn."""

    def add(self, cause: str, example: str) -> None:
        self.examples[cause] = example
        self.counts[cause] += 1

    def stand(self, subject: str, warning: str) -> None:
        """An empty warning withdraws the subject."""
        if warning:
            self.standing[subject] = warning
        else:
            self.standing.pop(subject, None)

    def warn(self, warning: str) -> None:
        """One that is never withdrawn. It is given once, however often it comes."""
        self.stand(warning, warning)

    def describe(self, cause: str) -> str:
        return f"dropped {self.counts[cause]}: {cause} (last: {self.examples[cause]})"

    def lines(self) -> list[str]:
        return [self.describe(cause) for cause in list(self.counts)] + [*self.standing.values()]
