"""List rules: at each event, start ready jobs that fit. Plain Python, so they need no compilation."""
