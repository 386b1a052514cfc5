"""Blocks of paths: their sizes and seeds, running them on threads or a cluster, and resuming."""
