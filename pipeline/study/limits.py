"""Sizes past which a study is refused at once. docs/file-formats.md lists them."""

FILE_BYTES = 1_000_000_000
SETTINGS_BYTES = 1_000_000
RULES = 1_000
#: Sites times groups of incidents that the rules tell apart.
VERDICTS = 5_000_000
TREE_LEAVES = 500
TREE_DEPTH = 40
