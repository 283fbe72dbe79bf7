"""Streaming MPC algorithms for graphs that keep changing."""

__version__ = "0.1.0"
