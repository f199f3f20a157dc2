"""The tables of a book that these rules read."""

from engine.model.schema import Schema

TABLES: tuple[Schema, ...] = ()
