from tests.batch.conftest import in_scratch_folder  # noqa: F401
from tests.io.bytes.server import server  # noqa: F401
