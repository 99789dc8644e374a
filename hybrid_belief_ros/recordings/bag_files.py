"""A bag's storage files, made readable: unpacked, and cut back to their last whole record."""

import re
import shutil
import sqlite3
import struct
import sys
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import HybridBeliefError
from ..files.text import parse_yaml, read_yaml_text

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_MCAP_FOOTER = b"\x02" + struct.pack("<QQQI", 20, 0, 0, 0) + _MCAP_MAGIC
_MCAP_DATA_END = 0x0F
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


@dataclass(frozen=True)
class Listing:
    """A bag's storage files in order, and how many messages its metadata says they hold."""

    files: list[Path]
    promised: int | None
    """The message count in metadata.yaml."""


def list_files(path: Path) -> Listing:
    if path.name == "metadata.yaml":
        path = path.parent
    files = [path] if path.is_file() else [f for f in path.iterdir() if f.name.endswith(SUFFIXES)]
    files = [f for f in files if f.suffix != ".zstd" or f.with_suffix("") not in files]
    files.sort(
        key=lambda file: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", file.name)]
    )
    # The storage files are the truth, so a bag whose metadata is lost or damaged is still read.
    with suppress(HybridBeliefError, KeyError, TypeError, ValueError):
        metadata = path / "metadata.yaml"
        facts = parse_yaml(read_yaml_text(metadata), str(metadata))["rosbag2_bagfile_information"]
        return Listing(files, int(facts["message_count"]))
    return Listing(files, None)


def unpack_message(data: bytes) -> bytes:
    """Decompresses a message if needed.

    A plain one starts with a zero byte, unlike zstd's magic.
    """
    return zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else data


def unpack(file: Path, scratch: Path) -> Path:
    if file.suffix != ".zstd":
        return file
    cut_short = suppress(EOFError, zstd.ZstdError)
    with zstd.open(file) as source, (scratch / file.stem).open("wb") as target, cut_short:
        while block := source.read1(2**16):
            target.write(block)
    return scratch / file.stem


def salvage(file: Path, scratch: Path) -> Path:
    """A copy with all that comes before the damage."""
    copy = scratch / f"salvaged-{file.name}"
    if file.suffix == ".mcap":
        _salvage_mcap(file, copy)
    else:
        _salvage_sqlite(file, copy)
    return copy


def _salvage_mcap(file: Path, copy: Path) -> None:
    shutil.copyfile(file, copy)
    size, end = copy.stat().st_size, len(_MCAP_MAGIC)
    with copy.open("r+b") as stream:
        while stream.seek(end) + 9 <= size:
            code, length = struct.unpack("<BQ", stream.read(9))
            if code in (0, _MCAP_DATA_END) or end + 9 + length > size:
                break
            end += 9 + length
        stream.truncate(stream.seek(end))
        stream.write(_MCAP_FOOTER)


def _salvage_sqlite(file: Path, copy: Path) -> None:
    with (
        closing(sqlite3.connect(f"{file.resolve().as_uri()}?immutable=1", uri=True)) as source,
        closing(sqlite3.connect(copy)) as target,
    ):
        source.execute("PRAGMA writable_schema = ON")  # Or SQLite refuses a file that is cut short.
        for name in "schema", "topics", "message_definitions", "messages":
            with suppress(sqlite3.DatabaseError):
                rows = source.execute(f"SELECT * FROM {name}")
                columns = [f'"{each[0]}"' for each in rows.description if each[0].isidentifier()]
                target.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
                for row in rows:
                    target.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * len(row))})", row)
        target.commit()
