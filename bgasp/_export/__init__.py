"""An emulator's mean and sd as an ONNX graph, made from its lowering."""
