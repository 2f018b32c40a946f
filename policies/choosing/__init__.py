"""What the models say is best. It serves the result, `optimize`, a front, the search and the rule to stop."""
