"""The interchangeable parts from which the paper's ROM and hROM are put together."""
