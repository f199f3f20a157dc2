"""Everything that comes in: ticks, and the files of a book."""
