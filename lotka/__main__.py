"""`python -m lotka` is the `lotka` command."""

from lotka._cli.main import main

if __name__ == "__main__":
    main()
