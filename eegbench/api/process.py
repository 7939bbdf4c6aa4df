"""The process in which `eegbench.run` works. It reads its request from the standard input."""

import json
import os
import pickle
import sys
import traceback
from datetime import timedelta
from pathlib import Path

from eegbench import train
from eegbench.errors import RunFailed, UserError, describe
from eegbench.runtime.parent import leave_with_parent


def main() -> None:
    """Run the command, and leave its result or error in the file that the request names."""
    request = json.load(sys.stdin)
    sys.path += [path for path in request["path"] if path not in sys.path]
    leave_with_parent(os.getppid())
    result: Path | timedelta | Exception | None
    try:
        result = train.main(request["arguments"])
    except (UserError, RunFailed, OSError, MemoryError) as error:
        result = error
    except Exception as error:
        result = RunFailed(f"The run stopped at {describe(error)}.")
        result.add_note(traceback.format_exc())
    Path(request["answer"]).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main()
