import gc
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

from coffea.util import coffea_console

from .compare import check

coffea_console.quiet = True
gc.set_threshold(100_000)
outcomes = Counter()
for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
    with tempfile.TemporaryDirectory() as folder:
        try:
            outcomes[check(seed, Path(folder))] += 1
        except Exception:
            outcomes["failed"] += 1
            print(f"Seed {seed}:", traceback.format_exc(limit=-1)[-1200:], flush=True)
    if seed % 100 == 99 or seed == int(sys.argv[2]):
        print(f"Up to seed {seed}:", dict(outcomes), flush=True)
sys.exit(bool(outcomes["failed"]))
