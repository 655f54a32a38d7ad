"""Speed at equal accuracy, and accuracy at the defaults, against other libraries."""
