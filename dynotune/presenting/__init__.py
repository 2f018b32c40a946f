"""What a user sees of a run: the terminal, the operator's page, the report and the exports."""
