"""What a check returns."""

from signwise.calling.summary.entries import CheckStatus, Finding


def finding(check: str, status: CheckStatus, text: str) -> Finding:
    """The outcome of the check with the title `check`."""
    return Finding(check=check, status=status, text=text)
