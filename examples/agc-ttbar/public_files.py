"""Write public.yaml: analysis.yaml with the challenge's public files. They are read from their servers.

    python examples/agc-ttbar/public_files.py nanoaod_inputs.json 5
    pders-hep run examples/agc-ttbar/public.yaml -o out --fit --workers 4

nanoaod_inputs.json is in analyses/cms-open-data-ttbar of github.com/iris-hep/analysis-grand-challenge. The number
limits the files of each sample. Any share is scaled to the whole luminosity.
"""

import json
import sys
from pathlib import Path

import yaml


def main(listing: str, most_files: str | None = None) -> None:
    """Write public.yaml beside this script."""
    keys = yaml.safe_load(Path(__file__).with_name("analysis.yaml").read_text(encoding="utf-8"))
    for process, variations in json.loads(Path(listing).read_text()).items():
        for variation, described in variations.items():
            name = process if variation == "nominal" else f"{process}_{variation}"
            if name in keys["samples"]:
                files = described["files"][: int(most_files) if most_files else None]
                keys["samples"][name]["files"] = [file["path"] for file in files]
    Path(__file__).with_name("public.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
