"""One self-contained HTML report, for a recording or for a stored admission."""
