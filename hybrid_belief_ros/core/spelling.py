"""Class names that differ only in letter case, spaces or underscores are one class."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

_IGNORED = re.compile(r"[\s_]")


def spelt_as(name: str, known: Iterable[str]) -> str:
    """The known class that a name stands for. It stays as it is if none matches, or if two do."""
    return respelt((name,), tuple(known))[0]


@lru_cache(1024)
def respelt(names: tuple[str, ...], known: tuple[str, ...]) -> tuple[str, ...]:
    """`spelt_as` for all the classes of one file or message, which are never merged into one."""
    counts, own_counts = Counter(map(_folded, known)), Counter(map(_folded, names))
    by_key = {key: name for name in known if counts[key := _folded(name)] == 1}
    return tuple(by_key.get(key, n) if own_counts[key := _folded(n)] == 1 else n for n in names)


def united(classes: Iterable[str], others: Iterable[str]) -> tuple[str, ...]:
    """Some classes, and then those of the `others` that are not among them."""
    known = tuple(classes)
    return tuple(dict.fromkeys([*known, *respelt(tuple(others), known)]))


def _folded(name: str) -> str:
    return _IGNORED.sub("", name).casefold()
