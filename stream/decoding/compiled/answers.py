"""What Python has said about texts, in a hash table that the kernel reads."""

from typing import Any

import numpy as np

from ....detectors.compiling import Record, inlined
from ..scanning import Bytes, Integers, word_at

LONGEST_TEXT = 256
ANSWER = np.dtype([("tag", "i8"), ("head", "i8"), ("tail", "i8"), ("value", "i8")], align=True)
"""The question with the text's kind and length; eight bytes of it; where the rest is kept."""
REFUSED, UNASKED = -2, -3  # beside the values that are answers


@inlined
def recall(
    text: Bytes, start: int, end: int, topic: int, answers: Any, tails: Integers, state: Record
) -> Any:
    """The answer, or UNASKED with its place made ready at `state.slot`.

    A topic is above 0. There must be a free place, and room in `tails` for one more text.
    """
    length = end - start
    if length > LONGEST_TEXT:
        return REFUSED
    tag, head = topic << 9 | length, word_at(text, start, end)
    mixed = (head ^ tag * state.multiplier) * state.multiplier
    for at in range(start + 8, end, 8):
        mixed = (mixed ^ mixed >> 29 ^ word_at(text, at, end)) * state.multiplier
    slot = (mixed ^ mixed >> 31) * state.multiplier >> 36
    while True:
        slot &= len(answers) - 1
        answer = answers[np.uint64(slot)]
        if answer.tag == tag and answer.head == head:
            at, tail = start + 8, answer.tail
            while at < end and tails[np.uint64(tail)] == word_at(text, at, end):
                at, tail = at + 8, tail + 1
            if at >= end:
                return answer.value
        elif answer.tag == 0:
            break
        slot += 1
    answer.tag, answer.head, answer.tail, answer.value = tag, head, state.tails, REFUSED
    for at in range(start + 8, end, 8):
        tails[np.uint64(state.tails)] = word_at(text, at, end)
        state.tails += 1
    state.slot, state.topic, state.start, state.end = slot, topic, start, end
    return UNASKED
