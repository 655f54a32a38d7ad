"""Bytes to cells of text, and cells to numbers and dates. Nothing here knows of finance."""
