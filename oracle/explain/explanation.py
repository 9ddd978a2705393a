"""What a finding opens with: what went wrong, and the rule that this breaks."""

from typing import NamedTuple


class Rule(NamedTuple):
    sentence: str
    section: str  # a heading of the page
    page: str = "docs/rules.md"

    def words(self) -> str:
        return f'{self.sentence} ({self.page}, "{self.section}")'


class Explanation(NamedTuple):
    title: str  # one sentence, without its full stop
    rule: Rule
