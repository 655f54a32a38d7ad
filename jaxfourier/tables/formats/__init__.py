"""One file format a module. Each turns bytes into a `Table`."""
