"""Running and differentiating PyTensor graphs without compiling them. Nothing here is a lifetime."""
