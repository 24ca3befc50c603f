"""Runs a design, here or on a cluster; stores runs; imports outside ones."""
