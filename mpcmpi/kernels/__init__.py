"""Compiled kernels, built from csrc/. They know nothing of MPI."""
