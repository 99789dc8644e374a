"""Text files, however an editor or a spreadsheet saved them."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import yaml

from ..core import limits
from ..core.errors import HybridBeliefError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DEEPEST = 64  # Levels of nesting in a YAML file.


@contextmanager
def open_text(path: Path, most_bytes: int) -> Iterator[TextIO]:
    try:
        if (size := path.stat().st_size) > most_bytes:
            raise HybridBeliefError(f"{path}: {size} bytes is over the limit of {most_bytes}")
        with path.open("rb") as raw:
            start = raw.read(4)
        encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
        if encoding == "utf-8-sig" and b"\0" in start:
            encoding = "utf-16-be" if start.startswith(b"\0") else "utf-16-le"
        with path.open(encoding=encoding) as file:
            yield file
    except UnicodeError:
        line = next((i for i, raw in enumerate(path.read_bytes().splitlines(), 1) if _bad(raw)), 1)
        raise HybridBeliefError(f"{path}, row {line}: not UTF-8; save the file as UTF-8") from None
    except OSError as error:
        raise HybridBeliefError(f"{path}: {error.strerror}") from None


def _bad(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() != raw


def read_yaml_text(path: Path) -> str:
    with open_text(path, limits.YAML_BYTES) as file:
        return file.read().rstrip("\x1a\0")


def parse_yaml(text: str, source: str) -> Any:
    """Lists, dicts and strings only, so that a class `no` or an id `007` stays as written."""
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        # Check the depth first, because deep nesting overflows the stack in libyaml's composer.
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise HybridBeliefError(f"{source}: nested more than {_DEEPEST} deep")
        return _plain(yaml.compose(text, loader), source, {})
    except yaml.MarkedYAMLError as error:
        row = f", row {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise HybridBeliefError(f"{source}{row}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise HybridBeliefError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None


def _plain(node: yaml.Node | None, source: str, done: dict[int, Any]) -> Any:
    if node is None or isinstance(node, yaml.ScalarNode):
        return node and node.value
    if id(node) in done:
        return done[id(node)]
    if isinstance(node, yaml.SequenceNode):
        return done.setdefault(id(node), [_plain(each, source, done) for each in node.value])
    result: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode) or key.value in result:
            is_text = isinstance(key.value, str)
            cause = f"{key.value!r} is given twice" if is_text else "a key is not text"
            raise HybridBeliefError(f"{source}, row {key.start_mark.line + 1}: {cause}")
        if key.value == "<<" and isinstance(value, yaml.MappingNode):
            merged = _plain(value, source, done)
        else:
            result[key.value] = _plain(value, source, done)
    return done.setdefault(id(node), merged | result)
