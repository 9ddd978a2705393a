"""The driver of an engine that speaks twinbook's own protocol."""

from twinbook.engines.adapters.stdio.conversation import Conversation, Declared
from twinbook.engines.adapters.stdio.driver import LineDriver
from twinbook.engines.adapters.stdio.hello import GREETING, read_hello
from twinbook.engines.adapters.stdio.link import BrokenLine, Link
from twinbook.engines.driver import Hints, SnapshotMask
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript


class StdioDriver(LineDriver):
    _declared: Declared | None = None

    def greet(self, link: Link, rules: Rules) -> None:
        line = link.ask_patiently(GREETING)
        try:
            declared = Declared(read_hello(line))
        except InputError as error:
            raise BrokenLine(f"bad hello: {error}", line) from None
        if self._declared and declared.scope != self.scope:
            raise BrokenLine("its hello is not what it was when it first started", line)
        self._declared, self.scope = declared, declared.scope

    def begin(self, link: Link, rules: Rules) -> bool:
        assert self._declared is not None
        self._conversation = Conversation(self._declared, link, rules)
        return True

    def converse(self, link: Link, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        return self._conversation.play(flow, snapshots, hints)
