"""From a checked model to the C++ headers that the kernels include."""
