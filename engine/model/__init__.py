"""The nouns of index calculation, as immutable values."""
