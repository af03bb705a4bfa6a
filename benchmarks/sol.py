"""Reads AMPL's .sol files, text and binary."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .arrays import Array


class Solution(NamedTuple):
    message: str
    counts: list[int]  # what follows the word Options
    duals: Array
    primals: Array
    code: int
    suffixes: dict[str, dict[int, float]]


def read(path: Path) -> Solution:
    content = path.read_bytes()
    return _binary(content) if content[4:10] == b"binary" else _text(content.decode())


def _text(content: str) -> Solution:
    message, _, rest = content.partition("\n\nOptions\n")
    words = iter(rest.split())
    counts = [int(next(words))]
    counts += [int(next(words)) for _ in range(counts[0] + 4)]
    duals, primals = (np.array([float(next(words)) for _ in range(size)]) for size in (counts[-3], counts[-1]))
    _, _, code = (next(words) for _ in range(3))
    suffixes = {}
    for _ in words:
        _, size, _, _, _, name = (next(words) for _ in range(6))
        suffixes[name] = {int(next(words)): float(next(words)) for _ in range(int(size))}
    return Solution(message.strip(), counts, duals, primals, int(code), suffixes)


def _binary(content: bytes) -> Solution:
    _, message, _, options, duals, primals, ending, *rest = _records(content)
    suffixes = {}
    for record in rest:
        end = 24 + struct.unpack_from("4i", record, 8)[2]
        suffixes[record[24 : end - 1].decode()] = dict(struct.iter_unpack("=id", record[end:]))
    counts, code = np.frombuffer(options[7:], np.int32).tolist(), struct.unpack("2i", ending)[1]
    return Solution(message.decode().strip(), counts, np.frombuffer(duals), np.frombuffer(primals), code, suffixes)


def _records(content: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(content):
        end = start + 4 + struct.unpack_from("i", content, start)[0]
        if content[end : end + 4] != content[start : start + 4]:
            raise ValueError(f"the record at byte {start} does not end with its length")
        yield content[start + 4 : end]
        start = end + 4
