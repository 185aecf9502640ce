"""Weighted graphs as flat arrays, their files, and the algorithms that all models share."""
