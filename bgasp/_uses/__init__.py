"""The work behind those methods of `Emulator` that put it to use."""
