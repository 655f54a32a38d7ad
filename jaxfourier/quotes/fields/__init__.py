"""Cells to values: each option's strike, maturity, type, premium and market."""
