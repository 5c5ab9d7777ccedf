"""The schemes in sparse matrices: slow, readable twins that the compiled kernels are held to."""
