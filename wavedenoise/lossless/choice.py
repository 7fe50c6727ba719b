"""Chooses between lossless and ordinary denoising. Late imports spare other methods the wait for SciPy."""

from wavedenoise.config.schema import Method
from wavedenoise.pipeline.parts import Picture
from wavedenoise.pipeline.plan import make_plan
from wavedenoise.pipeline.protocol import Plan
from wavedenoise.process.file import FileWork


def plan_for(picture: Picture) -> Plan:
    if picture.method.lossless:
        from wavedenoise.lossless.plan import LosslessPlan

        return LosslessPlan(picture)
    return make_plan(picture)


def work_for(method: Method) -> type[FileWork]:
    if method.lossless:
        from wavedenoise.lossless.writing import LosslessWork

        return LosslessWork
    return FileWork
