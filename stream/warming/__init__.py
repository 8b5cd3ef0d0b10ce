"""Compiling kernels before the ticks that need them."""
