"""Coverage-guided fuzzing of one parser. It needs `pip install atheris`.

Usage: python -m tests.benchmarks.fuzz frame|log|topology [SECONDS]
"""

import logging
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["controller_app"]):
    from tests import parsers


def main(name, seconds="120"):
    logging.disable(logging.WARNING)
    parse, corpus = getattr(parsers, name), Path(tempfile.mkdtemp(prefix="fatewise-fuzz-"))
    for number, sample in enumerate(parsers.SAMPLES[parse]):
        (corpus / str(number)).write_bytes(sample)
    limits = f"-max_total_time={seconds}", "-timeout=10", f"-artifact_prefix={corpus}/"
    atheris.Setup([name, str(corpus), *limits], parse)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
