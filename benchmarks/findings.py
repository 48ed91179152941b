"""How a benchmark prints: Markdown tables, and a line for each target."""


def table(header, rows):
    """Each row is printed as it comes, so `rows` may be a generator that measures. Floats get two decimals."""
    _line(header)
    _line(["---"] * len(header))
    for row in rows:
        _line(row)
    print(flush=True)


def verdict(target, met):
    """Returns `met`, for the exit status."""
    print(f"{target}: {'met' if met else 'NOT MET'}\n", flush=True)
    return met


def _line(cells):
    print(f"| {' | '.join(f'{cell:z.2f}' if isinstance(cell, float) else str(cell) for cell in cells)} |", flush=True)
