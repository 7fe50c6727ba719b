"""The rows on a file's noise and method that `inspect` and `denoise -v` print."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from wavedenoise.engine.record import Json, PlaneRecord
from wavedenoise.report.wording import count, describe_method, describe_noise


def labelled(label: str, lines: Iterable[str]) -> Iterator[str]:
    """Indent lines, with a label before the first."""
    return (f"  {'' if index else label:<9}{line}" for index, line in enumerate(lines))


def noise_rows(planes: Sequence[PlaneRecord]) -> Iterator[str]:
    if len(planes) == 1 and not planes[0].name:
        return labelled("Noise", describe_noise(planes[0].noise))
    return labelled("Noise", _folded(planes, ["; ".join(describe_noise(plane.noise)) for plane in planes]))


def method_rows(planes: Sequence[PlaneRecord], config: Json) -> Iterator[str]:
    texts = [", ".join(describe_method(plane.noise, plane.method, config)) for plane in planes]
    return labelled("Method", texts[:1] if len(set(texts)) == 1 else _folded(planes, texts))


def _folded(planes: Sequence[PlaneRecord], texts: Sequence[str]) -> Iterator[str]:
    """Yield each distinct text once, after the names of the planes that it describes."""
    places = defaultdict(list)
    for index, text in enumerate(texts):
        places[text].append(index)
    for text, (first, *others) in places.items():
        names = planes[first].name
        if others and others[-1] - first == len(others):
            names += f" to {planes[others[-1]].name}"
        elif others:
            names += f" and {count(len(others), 'other plane')}"
        yield f"{names}: {text}"
