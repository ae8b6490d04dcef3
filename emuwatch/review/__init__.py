"""One recording or stay: its analysis, report and exports."""
