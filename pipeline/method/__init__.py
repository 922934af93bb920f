"""The risk method, one module per stage. No Dagster and no I/O."""
