"""A book's folder, read and checked."""

from feeds.book.folder import fingerprint, read_book

__all__ = ["fingerprint", "read_book"]
