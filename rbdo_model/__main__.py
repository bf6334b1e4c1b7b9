"""`python -m rbdo_model` is the `rbdo` command."""

from rbdo_model.cli import main

raise SystemExit(main())
