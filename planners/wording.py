"""Numbers as reports and messages write them."""


def number_text(number: float | None) -> str:
    return "none" if number is None else f"{round(number, 4) + 0.0:,.4f}".rstrip("0").rstrip(".")


def figure(number: float) -> str:
    """For a message, in which an amount just past its limit must not look the same as the limit."""
    return f"{number + 0.0:,.10g}" if abs(number) < 1e10 else f"{number:,.0f}"


def money_text(amount: float | None, absent: str = "none") -> str:
    """Short enough for a card of the headline."""
    if amount is None:
        return absent
    return f"{amount / 1e6:,.2f} M" if abs(amount) >= 1e6 else f"{round(amount):,}"


def gap_text(gap: float | None) -> str:
    if gap is None:
        return "none"
    return "under 0.01%" if 0 < gap < 1e-4 else f"{gap:.2%}"
