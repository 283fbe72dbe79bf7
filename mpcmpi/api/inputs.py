"""The one place where users' arrays become updates."""

from typing import Any

import numpy as np

from mpcmpi.errors import InputError
from mpcmpi.updates import DELETE, INSERT, UPDATE, Array, Updates


def as_updates(
    vertex_count: int, weighted: bool, insert: Any, delete: Any, insert_weights: Any, delete_weights: Any
) -> Updates:
    inserted, inserted_weights = _edges("insert", insert, insert_weights, vertex_count, weighted)
    deleted, deleted_weights = _edges("delete", delete, delete_weights, vertex_count, weighted)
    records = np.empty(len(inserted) + len(deleted), UPDATE)
    for part, edges, op in (
        (records[: len(inserted)], inserted, INSERT),
        (records[len(inserted) :], deleted, DELETE),
    ):
        part["op"], part["u"], part["v"] = op, edges[:, 0], edges[:, 1]
    return Updates(records, np.concatenate([inserted_weights, deleted_weights]) if weighted else None)


def as_vertices(name: str, value: Any, vertex_count: int) -> Array:
    """Vertex ids of any shape, checked."""
    ids = _array(name, value)
    if not ids.size:
        return ids.astype(np.uint32)
    if ids.dtype.kind not in "iu":
        raise InputError(f"{name} must hold integer vertex ids, not {ids.dtype}")
    for extreme in (ids.min(), ids.max()):
        if not 0 <= extreme < vertex_count:
            raise InputError(f"{name} names vertex {extreme}, but there are {vertex_count} vertices, numbered from 0")
    return ids


def _edges(name: str, value: Any, weights: Any, vertex_count: int, weighted: bool) -> tuple[Array, Array]:
    if isinstance(value, tuple | list) and value and all(hasattr(column, "to_numpy") for column in value):
        edges = _array(name, [column.to_numpy() for column in value]).T  # DataFrame columns, not pairs
    else:
        edges = _array(name, [] if value is None else value)
    if edges.shape == (0,):
        edges = edges.reshape(0, 2)
    if weighted and weights is None and edges.shape[1:] == (3,):
        edges, weights = edges[:, :2], edges[:, 2]
        if edges.dtype.kind == "f" and (np.abs(edges) < 2**31).all() and (edges == np.floor(edges)).all():
            edges = edges.astype(np.int64)
    if edges.shape[1:] != (2,):
        raise InputError(f"{name} must have shape (k, 2), not {edges.shape}")
    edges = as_vertices(name, edges, vertex_count)
    if weights is None and weighted and len(edges):
        raise InputError(f"each edge in {name} needs its weight: pass {name}_weights, or rows (u, v, weight)")
    return edges, _weights(f"{name}_weights", [] if weights is None else weights, len(edges) if weighted else 0)


def _weights(name: str, value: Any, count: int) -> Array:
    weights = _array(name, value)
    if weights.shape != (count,) or (count and weights.dtype.kind not in "iuf"):
        raise InputError(f"{name} must be {count} numbers, not {weights.dtype} of shape {weights.shape}")
    weights = weights.astype(np.float64)
    if not np.isfinite(weights).all():
        raise InputError(f"{name} holds {weights[~np.isfinite(weights)][0]}; weights must be finite")
    return weights


def _array(name: str, value: Any) -> Array:
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
        # pandas' nullable integers arrive as objects.
        return np.array(array.tolist()) if array.dtype == object and array.size and array.ndim else array
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array: {error}") from None
