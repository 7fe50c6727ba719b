"""Chooses between lossless and ordinary denoising. Late imports spare other methods the wait for SciPy."""

from wavedenoise.config.schema import Method
from wavedenoise.files.file import FileWork
from wavedenoise.plans.parts import Picture
from wavedenoise.plans.plan import make_plan
from wavedenoise.plans.protocol import Plan


def plan_for(picture: Picture) -> Plan:
    if picture.method.lossless:
        from wavedenoise.plans.lossless.plan import LosslessPlan

        return LosslessPlan(picture)
    return make_plan(picture)


def work_for(method: Method) -> type[FileWork]:
    if method.lossless:
        from wavedenoise.files.lossless.writing import LosslessWork

        return LosslessWork
    return FileWork
