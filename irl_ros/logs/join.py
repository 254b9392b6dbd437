"""Several files, or sheets, as the columns of one run."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from irl_ros.errors import InputError
from irl_ros.logs.combine import combine
from irl_ros.logs.recording import Batch, Recording, Use, Wanted, find_name, plain_name
from irl_ros.signals.streams import Remark
from irl_ros.signals.topics import find_topic

PACKED = (".gz", ".bz2", ".xz", ".zip", ".zst", ".zstd")


def stems(paths: Sequence[Path]) -> list[str]:
    """What each file is called before a name: its stem, or else its whole name or its folder's."""
    plain = [path.with_suffix("") if path.suffix.lower() in PACKED else path for path in paths]
    folders = [path.absolute().parent.name for path in paths]
    for names in ([path.stem for path in plain], [path.name for path in paths], folders):
        if len(set(names)) == len(names):
            return names
    raise InputError("Two of the files to join have one name. Give each once, or rename one.")


@dataclass(frozen=True)
class Joined:
    """A name that two parts share takes its part's stem, as in ``measured/angle``."""

    name: str
    parts: Mapping[str, Recording]  # by stem
    remark: Remark

    def names(self) -> Sequence[str]:
        shared = self._shared()
        pairs = ((stem, name) for stem, part in self.parts.items() for name in part.names())
        return [_full(stem, name) if name in shared else name for stem, name in pairs if name]

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        if wanted is None:
            yield from self._list()
            return
        chosen: dict[str, list[tuple[str, str]]] = {}
        for name, use in wanted.items():
            stem, own = self._locate(name, use)
            chosen.setdefault(stem, []).append((name, own))
        sources = [partial(self._read, stem, names, wanted) for stem, names in chosen.items()]
        yield from combine(sources, self.name, self.remark)

    def _shared(self) -> set[str]:
        counts = Counter(name for part in self.parts.values() for name in set(part.names()))
        return {name for name, count in counts.items() if count > 1}

    def _list(self) -> Iterator[Batch]:
        shared = self._shared()
        for index, (stem, part) in enumerate(self.parts.items()):
            for batch in part.read(None):
                messages = [
                    replace(
                        m, names=tuple(_full(stem, n) if _among(n, shared) else n for n in m.names)
                    )
                    for m in batch.messages
                ]
                share = (index + batch.progress) / len(self.parts)
                yield Batch(messages, share, zero=batch.zero)

    def _locate(self, name: str, use: Use) -> tuple[str, str]:
        """The part that holds a signal, and what the signal is called there."""
        for stem, part in self.parts.items():
            own = name.removeprefix(f"{stem}/")
            if own != name and _among(own, part.names()):
                return stem, own
        holders = [stem for stem, part in self.parts.items() if _among(name, part.names())]
        if len(holders) > 1:
            choices = " or ".join(f"'{_full(stem, name)}'" for stem in holders)
            raise InputError(
                f"{use}: '{name}' is in several parts of {self.name}. Write {choices}."
            )
        if not holders:
            find_name(name, self.names(), self.name, use)  # which offers the nearest
        return holders[0], name

    def _read(self, stem: str, names: list[tuple[str, str]], wanted: Wanted) -> Iterator[Batch]:
        """One part's signals, under the names by which they were asked for."""
        for batch in self.parts[stem].read({own: wanted[name] for name, own in names}):
            messages = []
            for each in batch.messages:
                here = {name: each.names.index(own) for name, own in names if own in each.names}
                values = each.values[:, list(here.values())]
                messages.append(
                    each if each.link else replace(each, names=tuple(here), values=values)
                )
            yield replace(batch, messages=messages)


def _full(stem: str, name: str) -> str:
    return f"{stem}/{name.lstrip('/')}"


def _among(name: str, offered: Sequence[str] | set[str]) -> bool:
    """Whether a signal is one of the columns, or lies on one of the topics."""
    topics = [each for each in offered if each.startswith("/")]
    return plain_name(name) in map(plain_name, offered) or bool(find_topic(name, topics))
