import pytest

from tickwatch.config.errors import InputError
from tickwatch.config.inputs import Input, input_for, narrowed
from tickwatch.config.loading import load_settings

DESCRIBED = [
    Input(topic="trades-COINBASE-*", venue="coinbase"),
    Input(topic="trades-*", mapping="kraken"),
    Input(topic="quotes"),
]


@pytest.mark.parametrize(
    ("flags", "topic", "expected"),
    [
        (["trades-COINBASE-BTC"], "trades-COINBASE-BTC", ("coinbase", None)),
        (["trades-COINBASE-BTC"], "trades-COINBASE-ETH", None),
        (["trades-*"], "quotes", None),
        (["trades-*"], "trades-KRAKEN-BTC", (None, "kraken")),
        (["*"], "trades-COINBASE-BTC", ("coinbase", None)),
        (["*-BTC"], "trades-COINBASE-BTC", ("coinbase", None)),
        (["*-BTC"], "trades-COINBASE-ETH", None),
        (["other", "other"], "other", (None, None)),
    ],
)
def test_flags_choose_the_topics_and_the_file_describes_them(flags, topic, expected):
    found = input_for(topic, narrowed(DESCRIBED, [Input(topic=each) for each in flags]))
    assert (found and (found.venue, found.mapping)) == expected


def test_a_variable_can_list_the_topics(monkeypatch):
    monkeypatch.setenv("TICKWATCH_INPUTS", '["a", "b-[12]"]')
    assert [each.is_pattern for each in load_settings().inputs] == [False, True]


@pytest.mark.parametrize("topic", ["", "a,b", "^trades-.*", "a b"])
def test_what_is_neither_a_name_nor_a_pattern_is_refused(topic):
    with pytest.raises(InputError, match="shell-style pattern"):
        load_settings(None, {"inputs": [topic]})
