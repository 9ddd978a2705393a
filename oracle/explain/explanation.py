"""What a finding opens with: what went wrong, and the rule that this breaks."""

from typing import NamedTuple

from attrs import field, frozen


class Rule(NamedTuple):
    sentence: str
    section: str  # a heading of the page
    page: str = "docs/rules.md"

    @property
    def source(self) -> str:
        return f'{self.page}, "{self.section}"'

    def words(self) -> str:
        return f"{self.sentence} ({self.source})"


def _capitalised(words: str) -> str:
    return words if words.startswith("twinbook") else words[:1].upper() + words[1:]


@frozen
class Explanation:
    title: str = field(converter=_capitalised)  # one sentence, without its full stop
    rule: Rule
