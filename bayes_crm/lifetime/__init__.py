"""The mathematics of a lifetime under stepped stress, written once for NumPy and PyTensor."""
