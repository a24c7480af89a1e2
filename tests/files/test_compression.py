import gzip
import random

import pytest
from isal import isal_zlib

from demand_bids.files.compression import gzipped


@pytest.mark.parametrize("size", [0, 5, 16, 17, 300_000])
def test_zlib_reads_what_is_written(size):
    content = bytes(random.Random(0).choices(b"\0\0\0abc", k=size))
    assert gzip.decompress(gzipped(content)) == content


def test_the_bytes_do_not_depend_on_the_address_of_the_compressor():
    repeated = b"\x01\0\0\0abcdefghijklmnop"
    content = b"\x5c" + repeated + random.Random(0).randbytes(100) + repeated + bytes(2000)
    occupied, written = [], set()
    for _ in range(24_000):
        written.add(gzipped(content))
        occupied.append(isal_zlib.compressobj(0))
    assert len(written) == 1
