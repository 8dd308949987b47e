"""A web page about an emulator, and any answer that it gave."""
