"""What turns a model and a contract's terms into prices: one folder for each way."""
