"""Black's formula and its inverse."""
