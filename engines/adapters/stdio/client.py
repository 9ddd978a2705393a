"""The driver of an engine that speaks twinbook's own protocol."""

from twinbook.engines.adapters.stdio.channel import LineChannel, ProtocolError
from twinbook.engines.adapters.stdio.driver import LineDriver
from twinbook.engines.adapters.stdio.hello import HELLO_LINE, read_hello
from twinbook.engines.adapters.stdio.session import DeclaredEngine, StreamSession
from twinbook.engines.driver import Hints, SnapshotMask
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript


class StdioDriver(LineDriver):
    _declared: DeclaredEngine | None = None

    def handshake(self, channel: LineChannel, rules: Rules) -> None:
        line = channel.ask_at_startup(HELLO_LINE)
        try:
            declared = DeclaredEngine(read_hello(line))
        except InputError as error:
            raise ProtocolError(f"bad hello: {error}", line) from None
        if self._declared and declared.scope != self.scope:
            raise ProtocolError("its hello changed when it was restarted", line)
        self._declared, self.scope = declared, declared.scope

    def begin(self, channel: LineChannel, rules: Rules) -> bool:
        assert self._declared is not None
        self._session = StreamSession(self._declared, channel, rules)
        return True

    def play_on(
        self, channel: LineChannel, flow: Flow, snapshots: SnapshotMask, hints: Hints
    ) -> Transcript:
        return self._session.play(flow, snapshots, hints)
