"""``python -m branchstan``."""

from branchstan.cli.main import main

if __name__ == "__main__":
    main()
