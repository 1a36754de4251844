"""Merging the remarks about many channels, so that each is said once."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def named(channels: Iterable[int]) -> str:
    """Write the numbers as `channel 3` or `channels 0, 4-7`."""
    numbers = sorted(channels)
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"channel{'s' * (len(numbers) > 1)} {listed}"


def said_once(remarks: Mapping[int, Iterable[str]]) -> Iterator[str]:
    """Yield each remark once. Of those that differ only in their numbers, the largest stands for all."""
    alike: dict[tuple[str, int], dict[int, str]] = {}
    for channel, texts in remarks.items():
        seen: Counter[str] = Counter()
        for text in dict.fromkeys(texts):
            form = _NUMBER.sub("#", text)
            seen[form] += 1
            alike.setdefault((form, seen[form]), {})[channel] = text
    for said in alike.values():
        worst, text = max(said.items(), key=lambda pair: [float(n) for n in _NUMBER.findall(pair[1])])
        if len(set(said.values())) > 1:
            yield f"In channel {worst}, and likewise in {named(said.keys() - {worst})}: {text}"
        else:
            yield text if len(said) == len(remarks) else f"In {named(said)}: {text}"
