"""Ids, shapes and neighbours."""
