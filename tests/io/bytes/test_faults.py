"""What a library logs while it decodes goes to the thread that is decoding, and nowhere else."""

import logging
from concurrent.futures import ThreadPoolExecutor

from wavedenoise.io.bytes.faults import complaints

LOG = logging.getLogger("a codec")


def test_threads_collect_their_own_complaints_without_waiting(caplog):
    def decode():
        with complaints(LOG.name) as messages:
            LOG.error("theirs")
        LOG.error("the program's own")
        return messages

    with ThreadPoolExecutor(1) as thread, complaints(LOG.name) as messages:
        LOG.warning("harmless")
        LOG.error("ours")
        assert thread.submit(decode).result(timeout=30) == ["theirs"]

    assert messages == ["ours"]
    assert caplog.messages == ["the program's own"]
