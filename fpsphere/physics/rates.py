"""The table of the rates that can be solved for. All other code reads it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rate:
    """A rate is the probability of one hemisphere about the easy axis.

    It counts the cells that have `switched`, or else those in the starting hemisphere. A `settled`
    rate is read after the cell has relaxed. A rate and its `complement` add up to 1.
    """

    name: str
    complement: str
    switched: bool
    settled: bool


RATES = {
    rate.name: rate
    for rate in (
        Rate("wer", "p_switch", switched=False, settled=False),
        Rate("p_switch", "wer", switched=True, settled=False),
        Rate("wer_settled", "p_switch_settled", switched=False, settled=True),
        Rate("p_switch_settled", "wer_settled", switched=True, settled=True),
    )
}
SETTLED = tuple(name for name, rate in RATES.items() if rate.settled)
UNSETTLED = tuple(name for name in RATES if name not in SETTLED)
HEMISPHERES = ("wer", "p_switch")
"""These two share out all the mass between them."""
RISING = tuple(name for name, rate in RATES.items() if rate.switched)
COMPLEMENT = {name: rate.complement for name, rate in RATES.items()}
