"""What people and vendors mean by a column's name, a symbol or a word."""
