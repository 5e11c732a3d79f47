"""`python -m agent.cli` is the same as `cfbmon`."""

from agent.cli import main

raise SystemExit(main())
