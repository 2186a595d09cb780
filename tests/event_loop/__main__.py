import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

from coffea.util import coffea_console

from .compare import check

coffea_console.quiet = True
outcomes = Counter()
for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
    with tempfile.TemporaryDirectory() as folder:
        try:
            outcomes[check(seed, Path(folder))] += 1
        except Exception:
            outcomes["failed"] += 1
            print(f"Seed {seed}:", traceback.format_exc(limit=-1)[-1200:], flush=True)
print(dict(outcomes))
sys.exit(bool(outcomes["failed"]))
