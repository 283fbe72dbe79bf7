"""Small streams whose answers keep changing. Each gives n and a list of (insert, delete) batches."""

from itertools import combinations

import numpy as np


def _window(n, draw, size, step, batches=12):
    edges = [draw() for _ in range(size + step * batches)]
    slides = [(edges[size + i : size + i + step], edges[i : i + step]) for i in range(0, step * batches, step)]
    return n, [(edges[:size], []), *slides]


def threshold(random):
    return _window(120, lambda: tuple(random.integers(120, size=2).tolist()), 130, 25)


def denser(random):
    return _window(150, lambda: tuple(random.integers(150, size=2).tolist()), 450, 150, 8)


def parallel_edges(random):
    """Few distinct edges, in both directions, so that most have several copies."""
    pool = [tuple(edge) for edge in random.integers(30, size=(36, 2)).tolist()]
    return _window(30, lambda: pool[random.integers(36)][:: random.choice([1, -1])], 60, 20)


def hubs(random):
    return _window(100, lambda: (int(random.integers(3)), int(random.integers(100))), 120, 40)


def two_sides(random):
    """Bipartite, but for an occasional edge within a side."""

    def draw():
        u, v = random.integers(30, size=2).tolist()
        return 2 * u, 2 * v + (random.random() > 0.02)

    return _window(60, draw, 70, 20, 16)


def _toggling(n, fixed, optional, random, count, absent):
    batches, missing = [(fixed + optional, [])], set()
    for _ in range(count):
        now = {optional[i] for i in random.choice(len(optional), random.integers(absent + 1), replace=False)}
        batches.append((sorted(missing - now), sorted(now - missing)))
        missing = now
    return n, batches


def ring(random):
    order = random.permutation(90).tolist()
    return _toggling(90, [], list(zip(order, order[1:] + order[:1], strict=True)), random, 14, 4)


def bridged_cliques(random):
    cliques = [edge for first in range(0, 72, 12) for edge in combinations(range(first, first + 12), 2)]
    bridges = [(12 * a + b, 12 * b + a) for a, b in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (0, 5), (1, 4)]]
    return _toggling(72, cliques, bridges, random, 14, 4)


def doubly_bridged_cliques(random):
    """Three bridges between neighbours: losing the one in the tree leaves the hardest cut, of two edges."""
    cliques = [edge for first in range(0, 40, 10) for edge in combinations(range(first, first + 10), 2)]
    bridges = [(first + 7 + i, first + 14 + i) for first in (0, 10, 20) for i in range(3)]
    return _toggling(40, cliques, bridges, random, 14, 3)


def tiny(random):
    """Three vertices, so that a fourth rank owns nothing; with empty batches, and edges that come and go at once."""
    return 3, [
        ([], []),
        ([(0, 1), (2, 2)], []),
        ([(1, 2)], [(2, 1)]),
        ([(2, 1), (0, 2)], []),
        ([], []),
        ([], [(1, 0)]),
        ([(0, 1)], [(0, 2), (1, 2)]),
        ([], [(0, 1)]),
    ]


WORKLOADS = [
    threshold,
    denser,
    parallel_edges,
    hubs,
    two_sides,
    ring,
    bridged_cliques,
    doubly_bridged_cliques,
    tiny,
]


def with_weights(batches, draw):
    """Gives each insertion a weight, and each deletion the weight of its edge's oldest copy."""
    live, result = {}, []
    for insert, delete in batches:
        inserted = [(u, v, draw()) for u, v in insert]
        for u, v, weight in inserted:
            live.setdefault(frozenset((u, v)), []).append(weight)
        result.append((inserted, [(u, v, live[frozenset((u, v))].pop(0)) for u, v in delete]))
    return result


def share(edges, comm):
    return edges[comm.rank :: comm.size]


def seeded(seed=0):
    return np.random.default_rng(seed)
