"""Analysis, scoring and reports after the fact."""
