"""The DuckDB file: schema, publishing, history and loading."""
