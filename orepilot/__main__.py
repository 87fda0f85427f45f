"""`python -m orepilot` is the `orepilot` command."""

from orepilot.cli.app import main

main()
