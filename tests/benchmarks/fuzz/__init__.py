"""Fuzzers for our parsers. Each target has SEEDS, WORDS to splice in, and `check(data)`."""

TARGETS = ("expressions", "tags", "records", "codec", "framing")
