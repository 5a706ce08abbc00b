"""Cluster files, and starting local, CUDA and batch clusters."""
