"""PyTensor Ops over the numerics, the random variables made of them, and the model builder."""
