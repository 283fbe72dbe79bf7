import csv
import json

import numpy as np
import pytest

from mpcmpi.files import atomic_file
from mpcmpi.streams import TableWriter, read_batches, read_pairs
from tests.streams.support import records


def test_read_batches(file):
    path = file("from,to,weight,time\nann,bob,2,0\nbob,7,3,15\n")
    first, second = read_batches(path, weights=True, every=10, window=10)
    assert (first.insert.tolist(), first.delete.shape, first.time, first.vertices) == (
        [[0, 1]],
        (0, 2),
        10,
        2,
    )
    assert (second.names(second.insert), second.insert_weights.tolist()) == (["bob", "7"], [3])
    assert (second.names(second.delete), second.delete_weights.tolist()) == (["ann", "bob"], [2])
    assert (first.names(), first.ids([7, "bob"]).tolist()) == (["ann", "bob"], [-1, 1])
    with pytest.raises(ValueError, match="from 0 to 2"):
        second.names([3])


def test_read_pairs(file):
    assert read_pairs(file("u;v\r\nAnn Lee;007\r\n7;é".encode("utf-16"))) == [("Ann Lee", "007"), ("7", "é")]


NAMES = ["plain", "-7", "-1.5", 'a "b", c', "two\nlines", " é ", "#tag"]
FORMULAS = ["=1+1", "+cmd", "-2+3", "@x", "\t=1"]


def test_csv_is_quoted_and_holds_no_formula(tmp_path):
    with TableWriter(path := tmp_path / "t.csv", ["u", "weight"], False) as table:
        table.write(NAMES, np.full(len(NAMES), 0.1))
        table.write([], np.empty(0))
        for formula in FORMULAS:
            table.write(["1", formula], np.array([-1, -1]))
    with open(path, newline="", encoding="utf-8") as stream:
        header, *cells = csv.reader(stream)
    assert header == ["u", "weight"]
    assert cells[: len(NAMES)] == [[name, "0.1"] for name in NAMES]
    assert cells[len(NAMES) + 1 :: 2] == [["'" + formula, "-1"] for formula in FORMULAS]


def test_a_written_edge_list_reads_back(tmp_path):
    with TableWriter(path := tmp_path / "forest.csv", ["u", "v"], False) as table:
        table.write(NAMES, NAMES[::-1])
    assert records(path) == [("+", u, v) for u, v in zip(NAMES, NAMES[::-1], strict=True)]


def test_json_lines_keep_names_verbatim(tmp_path):
    names = NAMES + FORMULAS
    with TableWriter(path := tmp_path / "t.jsonl", ["u", "connected"], True) as table:
        table.write(names, np.ones(len(names), bool))
    assert list(map(json.loads, path.read_bytes().splitlines())) == [{"u": u, "connected": True} for u in names]


def test_a_failed_write_leaves_the_old_file(file, tmp_path):
    path = file("old")
    with pytest.raises(KeyError), atomic_file(path) as stream:
        stream.write(b"new")
        raise KeyError
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
