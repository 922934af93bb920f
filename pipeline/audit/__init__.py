"""Questions put to a finished database."""
