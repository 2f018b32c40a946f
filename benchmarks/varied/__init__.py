"""Twenty awkward jobs that are no combustion engine. `python -m benchmarks.varied --help` runs them.

The search is tuned on `tuning`. Whoever tunes it does not read `held_out`, whose jobs have only numbers.
"""
