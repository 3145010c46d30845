"""`python -m pywrap_cmr`, the same as `cmr`."""

from pywrap_cmr.cli import main

raise SystemExit(main())
