"""The official record, in SQL. It only grows."""
