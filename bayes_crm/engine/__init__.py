"""Running and differentiating PyTensor graphs uncompiled. It knows nothing of lifetimes."""
