"""Counts of the input that was dropped, by cause, and warnings about the input."""

from collections import Counter


class Drops:
    """A log of the input that could not be used, and of warnings about it.

    `counts` and `examples` are keyed by the cause. The example is the most recent one.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.standing: dict[str, str] = {}
        """The active warnings, by subject. Each stays until its subject is cleared."""

    def add(self, cause: str, example: str) -> None:
        self.examples[cause] = example
        self.counts[cause] += 1

    def stand(self, subject: str, warning: str) -> None:
        """Sets the active warning about a subject. An empty warning clears it."""
        if warning:
            self.standing[subject] = warning
        else:
            self.standing.pop(subject, None)

    def warn(self, warning: str) -> None:
        """Adds a warning that is never cleared. It is listed once, however often it is added."""
        self.stand(warning, warning)

    def describe(self, cause: str) -> str:
        return f"dropped {self.counts[cause]}: {cause} (last: {self.examples[cause]})"

    def lines(self) -> list[str]:
        return [self.describe(cause) for cause in list(self.counts)] + [*self.standing.values()]
