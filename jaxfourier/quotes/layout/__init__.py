"""Where the options are in a table, and which cell plays which role."""
