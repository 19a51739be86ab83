"""The process behind `beatlake.run`. It finds the request in a file, and leaves its answer there."""

import pickle
import sys
from pathlib import Path

from beatlake._terminal import progress, settle_libraries, stop_on_signals
from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.outcome import Outcome, add_up


def main(exchange: Path) -> None:
    """Replace the pickled `Request` in `exchange` by a `RunResult`, or by the message of an error."""
    settle_libraries()
    from beatlake.flows.launch import launch  # not above, since each worker imports this module as it starts

    stop_on_signals()
    outcomes: list[Outcome] = []
    try:
        with progress() as watcher:
            launch(pickle.loads(exchange.read_bytes()), watcher, outcomes.append)
    except BeatlakeError as error:
        exchange.write_bytes(pickle.dumps(str(error)))
    except KeyboardInterrupt:
        sys.exit(130)
    else:
        exchange.write_bytes(pickle.dumps(add_up(outcomes)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
