"""`python -m beamee`."""

from beamee.cli import main

if __name__ == "__main__":
    main()
