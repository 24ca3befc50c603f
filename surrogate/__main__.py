"""`python -m surrogate`."""

from surrogate.cli.main import main

main()
