"""What a guard returns."""

from signwise.calling.summary import CheckStatus, Finding


def finding(check: str, status: CheckStatus, text: str) -> Finding:
    """The outcome of the guard with the title `check`."""
    return Finding(check=check, status=status, text=text)
