"""Numbers as summaries and figures print them."""


def count(value: float) -> str:
    """A count with thousands separators. A sum of weights keeps one decimal."""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.1f}"


def number(value: float) -> str:
    """An estimate to three decimals or, if it is very small or large, to fewer digits."""
    if value == 0 or 0.1 <= abs(value) < 1e3:
        return f"{value:.3f}"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:#.3g}"
