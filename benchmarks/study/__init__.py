"""The coverage study of docs/trust.md: ``python -m benchmarks.study --help``."""
