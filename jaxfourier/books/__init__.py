"""Books of trades: read from a file, put in a market, and valued.

A book's file is laid out like one of quotes, and read by the same code. What each contract is
called there, and which terms it has, is in that contract's `Booking`.
"""
