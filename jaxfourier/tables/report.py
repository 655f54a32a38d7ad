"""What a reader tells the user: its notes, and its errors."""

from dataclasses import dataclass, field

from ..core.keywords import keyword


@dataclass
class Report:
    """What reading has assumed, dropped and found lacking so far."""

    source: str
    notes: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    needs: dict[str, str] = field(default_factory=dict)  # By the keyword that meets each.

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """A note that the result may be wrong."""
        self.note(f"Warning: {sentence}")

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)

    def need(self, problem: str, name: str, *values: str | float, otherwise: str = "") -> None:
        """Record that keyword `name` is needed, and carry on, so that one error lists them all."""
        cure = keyword(name, *values)
        self.needs.setdefault(name, f"{problem}: pass {cure}{otherwise and ' or '}{otherwise}")

    def require_complete(self) -> None:
        if self.needs:
            raise self.error("; ".join(self.needs.values()))

    def error(self, problem: str) -> ValueError:
        return ValueError(" ".join(f"{self.source}: {problem}".split()))
