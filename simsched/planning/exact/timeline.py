"""From a sequence of configurations to pieces on cores."""

from collections.abc import Iterable, Sequence

from simsched.model import Piece
from simsched.planning.exact.catalogue import Catalogue

NEGLIGIBLE_DURATION = 1e-9  # a duration, in a model's unit of time

Stage = Sequence[tuple[int, float]]  # configurations between two events, each with its seconds


def pieces_of(catalogue: Catalogue, stages: Iterable[Stage], now: float = 0.0) -> list[Piece]:
    """Run the stages one after another. An option that goes on keeps its cores and its piece."""
    pieces: list[Piece] = []
    running: dict[int, int] = {}  # the piece of each option
    for stage in stages:
        left = [(catalogue.configurations[index], seconds) for index, seconds in stage]
        while left:
            # Within a stage uncut jobs only start, so their sets grow. Among the rest, make few cuts.
            ranks = [(_uncut(catalogue, each.options), -len(running.keys() & each.options)) for each, _ in left]
            (options, rates), seconds = left.pop(ranks.index(min(ranks)))
            running = {option: at for option, at in running.items() if option in options}
            for option, rate in zip(options, rates, strict=True):
                if option not in running:
                    variant, counts, _ = catalogue.options[option]
                    busy = {core for at in running.values() for core in pieces[at].cores}
                    free = [[core for core in catalogue.pools[pool] if core not in busy][:n] for pool, n in counts]
                    running[option] = len(pieces)
                    pieces.append(catalogue.piece(variant, now, now, [core for cores in free for core in cores], 0.0))
                piece = pieces[running[option]]
                pieces[running[option]] = piece._replace(end=now + seconds, work=(piece.work or 0.0) + rate * seconds)
            now += seconds
    return pieces


def _uncut(catalogue: Catalogue, options: Sequence[int]) -> int:
    return sum(not catalogue.cut[catalogue.options[option].variant.job] for option in options)
