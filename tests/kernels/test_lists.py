import tracemalloc
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpcmpi.arrays import sort_order, sort_order_by
from mpcmpi.kernels.arc_lists import ArcLists
from mpcmpi.kernels.key_table import KeyTable
from mpcmpi.kernels.records import ARC, DELETED, WEIGHTED_ARC, ZERO_WEIGHT, converted, weight_keys, weight_values
from mpcmpi.kernels.routing import arcs_by_owner, owners_of
from mpcmpi.updates import UPDATE

ALONE = SimpleNamespace(ranks=1, rank=0, paired=False)
SOURCES = np.arange(3, dtype=np.uint32)


def new_lists(weighted=False, sparse=False):
    lists = ArcLists(ALONE, 0, 2**32 - 1, weighted << 48, sparse)
    lists.grow(5000)
    return lists


def contents(lists):
    return Counter({(u, v, weight): copies for u, v, weight, copies in lists.arcs_of(SOURCES).tolist()})


def arcs_from(source, targets, deleted=False):
    arcs = np.empty(len(targets), ARC)
    arcs["source"], arcs["target"] = source, np.asarray(targets) + deleted * DELETED
    return arcs


@given(st.booleans(), st.booleans(), st.data())
def test_lists_follow_a_counter_and_a_refused_batch_is_undone(weighted, sparse, data):
    lists, expected = new_lists(weighted, sparse), Counter()
    weights = st.integers(ZERO_WEIGHT, ZERO_WEIGHT + 1) if weighted else st.just(0)
    arcs = st.tuples(st.integers(0, 2), st.integers(3, 40), weights)
    for _ in range(6):
        insert = data.draw(st.lists(arcs, max_size=60))
        live = sorted((expected + Counter(insert)).elements())
        delete = data.draw(st.permutations(live))[: data.draw(st.integers(0, len(live)))]
        delete += data.draw(st.lists(arcs, max_size=1))
        batch = np.array([(u, v | DELETED, weight) for u, v, weight in delete] + insert, WEIGHTED_ARC)
        before = lists.tally(SOURCES, np.arange(3, dtype=np.int32), 3)
        newest = lists.newest_arcs(SOURCES)
        missing = lists.stage(batch if weighted else converted(batch, ARC))
        assert Counter(missing.tolist()) == Counter(delete) - Counter(live)
        if len(missing):
            lists.undo()
            assert lists.tally(SOURCES, np.arange(3, dtype=np.int32), 3).tolist() == before.tolist()
            assert lists.newest_arcs(SOURCES).tolist() == newest.tolist()
        else:
            lists.commit()
            expected = Counter(live) - Counter(delete)
        assert contents(lists) == expected
        assert (lists.arc_count(), lists.copies_held) == (len(expected), expected.total())
        assert all((u, v, 0) in expected for u, v in lists.newest_arcs(SOURCES).tolist())


@pytest.mark.parametrize("sparse", [False, True])
def test_memory_comes_back_when_edges_leave(sparse):
    lists = new_lists(sparse=sparse)
    sizes = []
    for deleted in (False, True):
        for source in range(300):
            assert not len(lists.stage(arcs_from(source, range(1000 + 5 * deleted, 3000), deleted)))
            lists.commit()
        sizes.append(lists.nbytes)
    assert sizes[1] < sizes[0] / 10
    assert contents(lists) == Counter((u, v, 0) for u in range(3) for v in range(1000, 1005))


def test_deleting_a_hubs_edges_does_not_pass_over_all_rows():
    lists, rows = new_lists(), 4_000_000
    lists.grow(rows)
    tracemalloc.start()
    for deleted in (False, True):
        lists.stage(arcs_from(0, range(1, 12_001), deleted))
        lists.commit()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < rows // 4  # sorting the rows takes 8 bytes for each


@given(st.lists(st.integers(3, 4999), unique=True, max_size=50), st.integers(0, 2**64 - 1))
def test_a_sample_does_not_depend_on_the_lists_history(targets, salt):
    direct, roundabout = new_lists(), new_lists()
    for lists, batches in (
        (direct, [arcs_from(0, targets)]),
        (roundabout, [arcs_from(0, [*targets[::-1], *range(3, 40)]), arcs_from(0, range(3, 40), True)]),
    ):
        for batch in batches:
            lists.stage(batch)
            lists.commit()
    sample = direct.sample(SOURCES, 3, salt)
    assert sample.tolist() == roundabout.sample(SOURCES, 3, salt).tolist()
    np.testing.assert_equal(direct.hooks_and_lower_arcs(), roundabout.hooks_and_lower_arcs())
    assert len(set(sample["target"].tolist()) & set(targets)) == min(3, len(targets))


@pytest.mark.parametrize("n", [7, 301])
def test_a_hook_is_the_lowest_neighbour_however_the_list_has_changed(n):
    lists, random, live = ArcLists(ALONE, 0, 2**32 - 1), np.random.default_rng(n), []
    lists.grow(n)
    for step in range(30):
        new = (n * random.random((random.integers(4 * n if step < 20 else 9), 2)) ** 2).astype(int).tolist()
        live = [live[at] for at in random.permutation(len(live))]
        gone, live = live[: len(live) // 3], live[len(live) // 3 :] + new
        assert not len(lists.stage(np.array([*((u, v | DELETED) for u, v in gone), *map(tuple, new)], ARC)))
        lists.commit()
        targets = [sorted({v for u, v in live if u == source}) for source in range(n)]
        hooks = [min(each[0], source) if each else 2**32 - 1 for source, each in enumerate(targets)]
        sampled, lower = lists.hooks_and_sample(2), lists.hooks_and_lower_arcs()
        assert sampled[0].tolist() == lower[0].tolist() == hooks
        assert set(sampled[1].tolist()) <= set(map(tuple, live))
        assert sorted(lower[1].tolist()) == [(u, v) for u, each in enumerate(targets) for v in each[1:4] if v < u]


@given(st.booleans(), st.sampled_from([1, 77, 2**29]), st.sampled_from([0, 9, 20_000]), st.sampled_from([1, 3]))
def test_routing_keeps_every_arc_and_puts_a_vertexs_deletions_first(weighted, vertices, count, ranks):
    random, updates = np.random.default_rng(0), np.empty(count, UPDATE)
    updates["op"], (updates["u"], updates["v"]) = (
        random.integers(2, size=count),
        random.integers(vertices, size=(2, count)),
    )
    weights, rule = np.arange(count, dtype=np.uint64), SimpleNamespace(ranks=ranks, rank=0, paired=False)
    ordered, counts = arcs_by_owner(rule, updates, weights if weighted else None, vertices // ranks)  # only a hint

    arcs = np.empty((count, 2), WEIGHTED_ARC)
    arcs["source"] = np.column_stack([updates["u"], updates["v"]])
    arcs["target"], arcs["weight"] = (
        arcs["source"][:, ::-1] + updates["op"][:, None] * np.uint32(DELETED),
        weights[:, None],
    )
    arcs = converted(arcs[updates["u"] != updates["v"]].ravel(), ordered.dtype)

    def by_source(arcs, *first):
        return arcs.take(np.lexsort([*first, arcs["source"]]))

    assert np.array_equal(by_source(ordered), by_source(arcs, arcs["target"] < DELETED))
    assert owners_of(rule, ordered["source"]).tolist() == np.repeat(range(ranks), counts).tolist()


@given(st.lists(st.tuples(st.booleans(), st.lists(st.integers(0, 300) | st.integers(0, 2**64 - 2)))))
def test_the_key_table_follows_a_dict(steps):
    table, expected = KeyTable(), {}
    for step, (put, keys) in enumerate(steps):
        if put:
            table.put(np.array(keys, np.uint64), np.full(len(keys), step))
            expected |= dict.fromkeys(keys, step)
        else:
            table.remove(np.array(keys, np.uint64))
            expected = {key: value for key, value in expected.items() if key not in keys}
        assert dict(zip(table.keys().tolist(), table.get(table.keys()).tolist(), strict=True)) == expected


@given(st.integers(0, 999), st.integers(0, 64), st.integers(0, 2000))
def test_sorting_is_stable_for_keys_of_any_width(seed, bits, count):
    random = np.random.default_rng(seed)
    primary = random.integers(8, size=count, dtype=np.uint64) + (
        random.integers(3, size=count, dtype=np.uint64) << min(bits, 62)
    )
    secondary = random.integers(2**bits, size=count, dtype=np.uint64)
    assert sort_order(primary).tolist() == np.argsort(primary, kind="stable").tolist()
    assert sort_order_by(primary, secondary).tolist() == np.lexsort([secondary, primary]).tolist()


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_weight_keys_sort_as_the_weights_do(weights):
    assert weight_values(np.sort(weight_keys(np.array(weights, float)))).tolist() == sorted(weights)
