"""One reader for every table, however it was saved.

A source (`delimited`, `workbook`, `parquet`) finds the header and gives raw cells; `columns` types
them; `reader` holds them to a schema. Faults gather in a `Report`, so that all show at once.
"""
