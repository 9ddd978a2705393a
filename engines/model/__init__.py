"""The types that every engine uses: commands, events, rules and limits, and their packed forms."""

# These were once one module of this name, from which released programs import them.
from twinbook.engines.model.commands import *  # noqa: F403
from twinbook.engines.model.events import *  # noqa: F403
from twinbook.engines.model.views import *  # noqa: F403
