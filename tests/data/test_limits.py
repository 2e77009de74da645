"""Past a limit, a file is refused before it can fill the memory."""

import gzip
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from branchstan.base import limits
from branchstan.base.errors import InputError
from branchstan.data.formats.reading import read_data

# The caps are set after the imports, and allow 400 MB and 20 CPU seconds beyond them.
CAPPED = """
import resource, sys, time
from branchstan.base.errors import InputError
from branchstan.data.formats.reading import read_data
import openpyxl
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 20,) * 2)
for path in sys.argv[1:]:
    try:
        read_data(path)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set the Linux way")
def test_huge_content_is_refused_under_caps_on_memory_and_time(write, tmp_path):
    header = gzip.compress(b"tag,site,time\n")
    paths = [
        write("size.csv.gz", header + gzip.compress((b"x" * 9999 + b"\n") * 1000) * 500),
        write("rows.csv.gz", header + gzip.compress(b"1\n" * 5_000_000) * 11),
        write("line.csv.gz", header + gzip.compress(b"x" * 10_000_000) * 9),
        tmp_path / "book.xlsx",
    ]
    with zipfile.ZipFile(paths[-1], "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        with archive.open("xl/sharedStrings.xml", "w") as strings:
            for _ in range(16):
                strings.write(b" " * 10_000_000)
    run = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    expected = ["250 times", "50,000,000 rows", "line is longer", "250 times"]
    for line, words in zip(run.stdout.splitlines(), expected, strict=True):
        assert words in line


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx", "frame"])
def test_the_limit_on_rows_holds_for_every_kind_of_table(tmp_path, monkeypatch, kind):
    source = frame = pd.DataFrame({"history": ["R A"] * 30})
    if kind != "frame":
        source = tmp_path / f"h.{kind}"
        getattr(frame, "to_" + kind.replace("xlsx", "excel"))(source, index=False)
    monkeypatch.setattr(limits, "MAX_ROWS", 30)
    assert len(read_data(source).rows) == 30
    monkeypatch.setattr(limits, "MAX_ROWS", 29)
    with pytest.raises(InputError, match="more than 29 rows"):
        read_data(source)


def test_the_limit_on_size_counts_unpacked_bytes(write, monkeypatch):
    path = write("h.csv.gz", gzip.compress(b"history\n" + b"R A\n" * 1000))
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 4000)
    with pytest.raises(InputError, match="limit of 4,000 bytes"):
        read_data(path)
