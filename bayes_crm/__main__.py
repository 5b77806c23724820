"""`python -m bayes_crm` is the `bayes-crm` command."""

from bayes_crm.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
