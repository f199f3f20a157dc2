"""A book's folder, read and checked."""

from feeds.book.folder import fingerprint
from feeds.book.reader import inspect_book, read_book

__all__ = ["fingerprint", "inspect_book", "read_book"]
