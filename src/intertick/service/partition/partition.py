"""One input partition's state in memory, and which parts of it are not yet in the state topic."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from intertick.engine.live.live_models import LiveModels
from intertick.engine.live.records import Block, Breaches
from intertick.engine.model_file import unwrap
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.kafka.topics import Route
from intertick.service.partition import state
from intertick.service.partition.handover import Part, as_row
from intertick.service.partition.intake import Decoded, Intake
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.publisher import Snapshot
from intertick.service.partition.reorder import Lateness, Reorder
from intertick.service.partition.seeds import Seeds
from intertick.service.settings import Messages
from intertick.ticks.messages.book import Book, Entry
from intertick.ticks.tick import Tick

_SYMBOLS_A_PIECE = 200


@dataclass
class Outcome:
    decoded: Decoded = field(default_factory=Decoded)
    lateness: list[int] = field(default_factory=list)  # ns, of the decoded ticks that had any
    ticks: list[Tick] = field(default_factory=list)  # those that were run
    blocks: list[Block] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    breaches: list[Breaches] = field(default_factory=list)


class PartitionState:
    """The filters of one partition's symbols after every record before `position`."""

    def __init__(self, route: Route, model: Deployed, rules: Messages, position: int) -> None:
        self.model = model
        self.live = LiveModels(unwrap(model.models))
        self.book = Book()
        self._follow(rules)
        self.seeds = Seeds({}, state.Start())
        self.reorder = Reorder()
        self.lateness = Lateness(self._newest_time)
        self.position = self.snapshot_offset = self.model_since = position
        self.clock: tuple[int, int] | None = None
        self.input_id: str | None = None
        self.held_from: int | None = None
        self.moved_in = 0
        # Under at_least_once, forecasts up to this offset may have been published before a restore.
        # The model is not switched until then, so that their repeats are identical.
        self.repeats_until = 0
        # The symbols that the last snapshot deleted, and those that had had ticks.
        self.forgotten: list[str] = []
        self.traded: list[str] = []
        self.releases: list[state.Release] = []  # since the snapshot
        self._saved_releases = 0
        self.next_release: int | None = None
        self._route = route
        self._ticks_run = 0  # since the snapshot
        self._skipped: Counter[str] = Counter()
        self._saved_symbols: set[str] = set()
        self._unsaved_symbols: set[str] = set()
        self._unsaved_records: list[state.Record] = []

    def _follow(self, rules: Messages) -> None:
        """Read messages by these rules, and as the models in force need them."""
        models, book = self.live.models, self.book
        book.takes = self.live.roster.takes
        book.limit = len(models.symbols) + models.config.symbols.max_unseen
        cleaning = models.config.cleaning
        self.intake = Intake(rules, book, bool(cleaning and cleaning.allow_negative_prices))

    @classmethod
    def first(
        cls, route: Route, model: Deployed, rules: Messages, position: int, seeds: dict[str, bytes]
    ) -> "PartitionState":
        """The state of a partition that has none saved, with `seeds` from `--state`."""
        self = cls(route, model, rules, position)
        self.seeds = Seeds(seeds, state.Start())
        self._unsaved_records = state.model_records(model.packed) + state.seed_records(seeds)
        return self

    def take_over(self, start: state.Start, part: Part, book: dict[str, Entry]) -> None:
        """Begin with what another group has exported."""
        self.seeds = Seeds(self.seeds.states, start)
        self.seeds.is_start_unsaved = True
        self.reorder = Reorder(self.reorder.window, len(part.held), enumerate(part.held_ticks()))
        self.moved_in = len(part.moved_in)
        self.book.adopt(book)

    @classmethod
    def from_snapshot(
        cls, route: Route, model: Deployed, saved: state.SavedState
    ) -> "PartitionState":
        checkpoint = saved.checkpoint
        self = cls(route, model, Messages(**checkpoint.messages), checkpoint.snapshot)
        self.model_since, self.clock = checkpoint.model_since, checkpoint.clock
        self.input_id, self.moved_in = checkpoint.input_id, checkpoint.moved_in
        self.seeds = Seeds(saved.seeds, saved.start)
        held = ((number, Tick(*row)) for number, row in saved.held.ticks)
        self.reorder = Reorder(checkpoint.reorder, saved.held.count, held)
        self.book.entries.update(saved.book)
        for symbol, blob in saved.symbols.items():
            self.live.import_symbol(symbol, blob)
        self._saved_symbols = set(saved.symbols)
        return self

    def process(self, records: Sequence[Message], position: int) -> Outcome:
        outcome = Outcome()
        if self.next_release is not None:
            self.release(self.next_release, outcome)
            self.next_release = None
        self.take(self.seeds.not_moved_out(records), outcome)
        self.position = position
        return outcome

    def take(self, messages: Sequence[Message], outcome: Outcome) -> None:
        outcome.decoded = decoded = self.intake.decode(messages)
        outcome.lateness = self.lateness.measure(decoded.ticks)
        if decoded.not_trades:
            outcome.skipped["not_a_trade"] = decoded.not_trades
        self._run(self.reorder.take(decoded.ticks), outcome)

    def release(self, number: int, outcome: Outcome) -> None:
        """Run the held ticks with a lower number, and add what comes of it to `outcome`."""
        self.releases.append(state.Release(self.position, number))
        self._run(self.reorder.release(number), outcome)

    def repeat(
        self, records: Sequence[Message], position: int, releases: Sequence[state.Release]
    ) -> None:
        """`process` again, with those of the last owner's releases that fall among the records."""
        for release in releases[len(self.releases) :]:
            if release.position > position:
                break
            cut = bisect_left(records, release.position, key=attrgetter("offset"))
            self.release(release.number, self.process(records[:cut], release.position))
            records = records[cut:]
        self.process(records, position)

    def _run(self, ticks: Sequence[Tick], outcome: Outcome) -> None:
        taken, replayed = set[str](), len(ticks)
        for new in filter(None, self.seeds.take_up(ticks, self.live, taken)):
            blocks, breaches = self.live.run_counting_breaches(new)
            outcome.blocks += blocks
            outcome.breaches += breaches
            replayed -= len(new)
        outcome.ticks += ticks
        self._ticks_run += len(ticks)
        self._unsaved_symbols |= taken
        self._saved_symbols |= taken  # as seeds, which must be deleted too if they are forgotten
        so_far = self.live.skipped
        outcome.skipped += so_far - self._skipped
        self._skipped = so_far
        if replayed:
            outcome.skipped["late"] += replayed

    def _newest_time(self, symbol: str) -> int | None:
        return max(self.reorder.newest_time(symbol) or 0, self.live.last_time(symbol) or 0) or None

    @property
    def settled(self) -> int:
        """Every tick before this offset has been run."""
        return self.position if self.held_from is None else self.held_from

    @property
    def is_saved(self) -> bool:
        return self.snapshot_offset == self.position and not self.releases

    @property
    def is_model_unsaved(self) -> bool:
        return bool(self._unsaved_records)

    @property
    def _is_past_repeats(self) -> bool:
        return self.settled >= self.repeats_until

    def is_due_to_switch(self, model: Deployed, rules: Messages, window: int) -> bool:
        now = self.model.id, self.intake.rules, self.reorder.window
        return (model.id, rules, window) != now and self._is_past_repeats

    def switch(self, model: Deployed, rules: Messages, window: int) -> None:
        """Change the model, [messages] or `reorder`. The next commit needs a snapshot."""
        if model.id != self.model.id:
            self._change_model(model)
        if rules.as_options() != self.intake.rules.as_options():
            self.book.clear()  # the new rules may never replace what the old ones put there
        self._follow(rules)
        self.reorder.window = window

    def _change_model(self, model: Deployed) -> None:
        old, self.live = self.live, LiveModels(unwrap(model.models))
        self._skipped = Counter()
        self._unsaved_symbols = set(old.stored_symbols())
        for symbol in self._unsaved_symbols:
            self.live.import_symbol(symbol, old.export_symbol(symbol))
        self._unsaved_records += state.model_records(model.packed)
        self.model, self.model_since = model, self.position

    def take_snapshot(self) -> Snapshot:
        """Whatever has changed since the last one. Take no tick until it is sent or `copied`."""
        live = self.live
        live.roster.forget_silent(spared=self.reorder.symbols)
        stored = set(live.stored_symbols())
        self.traded = live.roster.take_changed()
        changed = sorted(self._unsaved_symbols.union(self.traded) & stored)
        self.forgotten, self._saved_symbols = sorted(self._saved_symbols - stored), stored
        ready = self._unsaved_records + state.deletion_records(self.forgotten)
        ready += state.book_records(self.book.take_changed())
        if self.reorder.count:
            held = [(number, as_row(tick)) for number, tick in self.reorder.held.items()]
            ready += state.held_records(state.Held(self.reorder.count, held))
        if self.seeds.is_start_unsaved:
            ready += state.start_records(self.seeds.start)
        self._unsaved_symbols, self._unsaved_records, self.seeds.is_start_unsaved = set(), [], False
        self.snapshot_offset, self._ticks_run = self.position, 0
        self.releases, self._saved_releases = [], 0

        def pieces() -> Iterator[list[state.Record]]:
            yield ready
            for start in range(0, len(changed), _SYMBOLS_A_PIECE):
                symbols = changed[start : start + _SYMBOLS_A_PIECE]
                yield state.symbol_records(
                    zip(symbols, map(live.export_symbol, symbols), strict=True)
                )

        size = sum(len(value or b"") for _, value in ready) + len(changed) * live.bytes_a_symbol
        return Snapshot(pieces(), size)

    def take_releases(self) -> Snapshot:
        """What must be committed with a checkpoint that has no snapshot."""
        first, self._saved_releases = self._saved_releases, len(self.releases)
        return Snapshot([state.release_records(self.releases[first:], first)])

    def checkpoint(self, exact: bool) -> state.Checkpoint:
        return state.Checkpoint(
            group=self._route.group,
            input=self._route.input.name,
            partitions=self._route.input.partitions,
            snapshot=self.snapshot_offset,
            published=self.position,
            exact=exact and self._is_past_repeats,
            model_id=self.model.id,
            model_since=self.model_since,
            messages=self.intake.rules.model_dump(),
            clock=self.clock,
            input_id=self.input_id,
            ticks=self._ticks_run,
            reorder=self.reorder.window,
            releases=len(self.releases),
            next_release=self.next_release,
            held_from=self.held_from,
            moved_in=self.moved_in,
        )
