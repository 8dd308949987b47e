"""A process that is observed through its derivatives too."""
