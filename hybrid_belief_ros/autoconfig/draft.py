"""A parameter file in the making, with the reason for each value."""

import textwrap
from collections.abc import Collection
from typing import Any

from ..core.config import Config
from ..recordings.params import params_text, setting
from ..report.terminal import printable

_WIDTH = 96


class Draft:
    """The parameters that `configure` has chosen so far, each with the reason for it.

    A value that the user has given is never changed.
    """

    def __init__(self, given: Config, stated: Collection[str] = ()) -> None:
        """A file may list every default, so a default counts as given only if it is `stated`."""
        defaults, values = Config().to_parameters(), given.to_parameters().items()
        self._given = {n: v for n, v in values if v != defaults.get(n) or (n in stated and v != [])}
        self._groups: list[tuple[str, dict[str, Any]]] = [("As given.", self._given)]
        self.doubts: list[str] = []
        """What could not be determined, and so is left for the user to check."""

    def is_given(self, name: str) -> bool:
        return name in self._given

    def set(self, reason: str, values: dict[str, Any]) -> None:
        """Sets some parameters with one reason. Earlier values of them, and their reasons, go."""
        self._groups[1:] = [
            (why, {n: v for n, v in own.items() if n not in values})
            for why, own in self._groups[1:]
        ]
        self._groups.append((reason, {n: v for n, v in values.items() if n not in self._given}))

    def config(self) -> Config:
        return Config.from_parameters({n: v for _, own in self._groups for n, v in own.items()})

    def text(self, title: str) -> str:
        head = [*_comment(title), *(o for d in self.doubts for o in _comment(f"Not settled: {d}"))]
        lines = []
        for reason, values in self._groups:
            if values:
                lines += ["", *_comment(reason)]
                lines += [line for n, v in values.items() for line in _folded(n, v)]
        return "\n".join([*head, params_text(lines[1:])])


def _comment(words: str) -> list[str]:
    lines = textwrap.wrap(printable(words), _WIDTH - 2, break_on_hyphens=False)
    return [f"# {each}" for each in lines]


def _folded(name: str, value: Any) -> list[str]:
    """A long list goes over several lines, which break between its items."""
    first, *rest = setting(name, value).split('", "')
    lines = [first]
    for each in rest:
        if len(lines[-1]) + len(each) + 6 > _WIDTH:
            lines[-1:] = [f'{lines[-1]}",', f'  "{each}']
        else:
            lines[-1] += f'", "{each}'
    return lines
