"""``python -m bgasp`` is the ``bgasp`` command."""

from bgasp._cli.app import main

if __name__ == "__main__":
    main()
