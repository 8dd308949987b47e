"""The ``bgasp`` command. Each subcommand imports the numerics only once it runs."""
