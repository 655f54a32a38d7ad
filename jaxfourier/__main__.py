"""`python -m jaxfourier` is the `jaxfourier` command."""

from .cli import main

if __name__ == "__main__":
    main()
