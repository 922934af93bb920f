"""What the tables of a study are, and the checks within and between them."""
