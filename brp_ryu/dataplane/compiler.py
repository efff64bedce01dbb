"""Keeps the ledger's wanted rules in step with the blueprint."""

from collections.abc import Hashable, Iterable

from brp_ryu.dataplane.blueprint import Blueprint
from brp_ryu.dataplane.features import base, ports, unicast
from brp_ryu.dataplane.features.broadcast import Broadcast
from brp_ryu.dataplane.features.feature import Feature, Piece
from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.order import Stage
from brp_ryu.dataplane.tables import carried_tag

Owner = tuple[int, Hashable]  # the feature's position, and the piece's name


class Compiler:
    """Asks each feature for its pieces, and rebuilds only those whose inputs have changed.

    A tree that is no longer in the blueprint is *retired*: its rules stay wanted until `release`,
    so that a repair does not wait for the bookkeeping of many old trees.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._features: list[Feature] = [base, ports, unicast, Broadcast(ledger.installed)]
        self._seen: dict[int, tuple[object, ...]] = {}
        self._pieces: dict[int, dict[Hashable, Piece]] = {}
        self._sizes: dict[Owner, int] = {}
        self._retired: dict[Owner, int] = {}  # with each one's tag

    def update(self, blueprint: Blueprint) -> None:
        for position, feature in enumerate(self._features):
            inputs = feature.depends_on(blueprint)
            if inputs != self._seen.get(position):
                self._seen[position] = inputs
                self._replace(position, feature.pieces(blueprint))
        if self._retired:
            # What is only half built must not be finished.
            unbuilt = {carried_tag(rule) for _, (_, rule) in self._ledger.pending(Stage.BUILD)}
            for owner in [owner for owner, tag in self._retired.items() if tag in unbuilt]:
                self._forget(owner)

    def release(self, rules: float = float("inf")) -> None:
        """Stop wanting retired trees, up to about this many rules."""
        while self._retired and rules > 0:
            rules -= self._forget(next(iter(self._retired)))

    def retired_rules(self) -> int:
        return sum(self._sizes[owner] for owner in self._retired)

    def _replace(self, position: int, pieces: Iterable[Piece]) -> None:
        before = self._pieces.get(position, {})
        self._pieces[position] = current = {piece.name: piece for piece in pieces}
        for name, piece in before.items():
            if name in current:
                continue
            if piece.tag is None:
                self._forget((position, name))
            else:
                self._retired[position, name] = piece.tag
        for name, piece in current.items():
            if piece != before.get(name):
                self._build((position, name), piece)

    def _build(self, owner: Owner, piece: Piece) -> None:
        rules = piece.build(*piece.inputs)
        self._retired.pop(owner, None)
        self._sizes[owner] = sum(map(len, rules.values()))
        self._ledger.want(owner, rules)

    def _forget(self, owner: Owner) -> int:
        self._retired.pop(owner, None)
        del self._sizes[owner]
        return self._ledger.want(owner, {})
