"""Compiling and launching the kernels on a CPU or a GPU."""
