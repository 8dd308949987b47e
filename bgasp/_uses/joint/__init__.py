"""How an emulator's errors go together, across its outputs and across points."""
