import subprocess
import sys
from pathlib import Path

import pytest

CASES = 400


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize("target", ["trace", "profile", "setting", "request", "reply"])
@pytest.mark.slow
def test_damaged_input_is_read_or_refused_in_a_sentence(target):
    fuzzer = Path(__file__).with_name("fuzzer.py")
    done = subprocess.run(
        [sys.executable, fuzzer, target, str(CASES)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert 0 < int(done.stdout) < CASES
